"""A page on which to find a threshold, an outlier or a mislabelled sample.

It is one file that needs no server. Bokeh draws it, and explorer.js has its behaviour.
"""

import html
import math
from importlib import resources
from typing import Any

import numpy as np
from bokeh import events, layouts, models, palettes
from bokeh.document import Document
from bokeh.embed import file_html
from bokeh.plotting import figure
from bokeh.resources import INLINE

from dkmer.inputs.names import printable_text
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.plots import network, overviews
from dkmer.plots.page import ACCENT, FAINT, INK
from dkmer.plots.survey import Survey
from dkmer.store.samples import SampleTable

# These are the colours of Okabe and Ito, and two of Paul Tol's.
_PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#882255"]
_UNRELATED = 2**16 - 1  # A cell of the heat map has 16 bits.
_MOST_IN_A_NETWORK = 20_000
_WIDTH, _HEIGHT = 640, 640


def page_html(
    survey: Survey,
    table: SampleTable,
    color_by: str | None,
    limits: tuple[float, float] | None,
) -> str:
    metadata = table.details().metadata
    # Headings are users' text, and so cannot be the names of Bokeh's columns.
    fields = {heading: f"column{number}" for number, heading in enumerate(metadata)}
    samples = _samples(survey, table.names)
    for heading, values in metadata.items():
        samples.data[fields[heading]] = [printable_text(value or "") for value in values]
    parts = _controls(survey, fields, color_by) | {
        "samples": samples,
        "shown": survey.shown.tolist(),
    }
    parts["marks"] = {
        "points": models.ColumnDataSource({"x": [], "y": []}),
        "rows": models.ColumnDataSource({"place": []}),
    }
    limits = limits or survey.spread.suitable_range(survey.metric, len(table))
    heat_map = _heat_map(survey, parts, limits)
    histogram = _histogram(survey, parts["marker"])
    is_network = survey.metric.is_count and len(table) <= _MOST_IN_A_NETWORK
    points = _points(survey, parts, fields, is_network)
    listing = _table(survey, samples, fields, parts["listed"])

    code = resources.files(__package__).joinpath("explorer.js").read_text("utf-8")
    behaviour = models.CustomJS(
        args=parts,
        code=f"{code}\nconst all = {{recluster, recolour, search, markSelected, selectCell, "
        "moveThreshold};\nexport default (models, event, {name}) => all[name](models, event);",
        module=True,
    )

    def calling(name: str) -> models.CustomJS:
        arguments = {"behaviour": behaviour, "name": name}
        return models.CustomJS(args=arguments, code="behaviour.execute(cb_obj, {name});")

    parts["slider"].js_on_change("value", calling("recluster"))
    parts["colouring"].js_on_change("value", calling("recolour"))
    parts["query"].js_on_change("value_input", calling("search"))
    samples.selected.js_on_change("indices", calling("markSelected"))
    heat_map.js_on_event(events.Tap, calling("selectCell"))
    histogram.js_on_event(events.Tap, calling("moveThreshold"))

    title = f"{plural(len(table), 'sample')} by {survey.metric.name}"
    threshold = layouts.column(histogram, parts["slider"], parts["summary"])
    colours = layouts.row(parts["colouring"], parts["legend"])
    document = Document()
    document.add_root(
        layouts.column(
            _heading(title, survey),
            colours,
            layouts.row(heat_map, layouts.column(threshold, points)),
            parts["query"],
            listing,
            margin=(5, 20),
        )
    )
    document.js_on_event(events.DocumentReady, calling("recluster"))
    # Without an icon of its own, a browser would ask for one.
    template = '{% block preamble %}<link rel="icon" href="data:,">{% endblock %}'
    return str(file_html(document, INLINE, title, template=template))


def _heading(title: str, survey: Survey) -> models.Div:
    advice = "Scroll to zoom, and drag to move. Click a cell, a point or a row to select it."
    if survey.is_by_cluster:
        advice += (
            f" The heat map shows {overviews.shown_text(survey)}, each by its central member."
            " The histogram, the threshold and the table are of all the samples."
        )
    text = f"<h2 style='margin: 0.3em 0'>{html.escape(title)}</h2>{advice}"
    return models.Div(text=text, width=2 * _WIDTH, disable_math=True)


def _samples(survey: Survey, names: list[str]) -> models.ColumnDataSource:
    """Each sample's closest is its neighbour by the shortest of its edges in the tree."""
    forest, count = survey.forest, len(names)
    ends = np.append(forest.first, forest.second), np.append(forest.second, forest.first)
    lengths = np.tile(forest.lengths, 2)
    order = np.argsort(lengths, kind="stable")
    linked, firsts = np.unique(ends[0][order], return_index=True)
    closest, values = np.full(count, "", object), np.full(count, np.nan)
    closest[linked] = np.array(names, object)[ends[1][order[firsts]]]
    values[linked] = np.abs(lengths[order[firsts]])
    columns = {"name": list(names), "closest": closest.tolist(), "value": values}
    columns |= {name: np.ones(count, np.int32) for name in ("cluster", "members")}
    columns |= {"place": survey.places.astype(np.int32), "colour": [INK] * count}
    return models.ColumnDataSource(columns, name="samples")


def _controls(survey: Survey, fields: dict[str, str], color_by: str | None) -> dict[str, Any]:
    metric, forest = survey.metric, survey.forest
    step = 1 if metric.is_count else 1e-4
    values = survey.spread.values if len(survey.spread.values) else np.arange(2)
    start = round(math.floor(values[0] / step) * step, 4)
    end = round(max(math.ceil(values[-1] / step) * step, start + step), 4)
    # It starts at the usual boundary of an outbreak or a species, if the data has that.
    usual = 10 if metric.is_count else 0.05 if metric.is_distance else 0.95
    value = usual if start < usual < end else round(round((start + end) / 2 / step) * step, 4)
    order = np.argsort(forest.lengths, kind="stable")
    ends = {name: getattr(forest, name)[order].astype(np.int32) for name in ("first", "second")}
    options = [("cluster", "cluster at the threshold")]
    options += [(field, printable_text(heading)) for heading, field in fields.items()]
    chosen = "cluster" if color_by is None else fields[color_by]
    return {
        "edges": models.ColumnDataSource({**ends, "length": forest.lengths[order]}),
        "sign": 1 if metric.is_distance else -1,
        "palette": _PALETTE,
        "texts": ["name", *fields.values()],
        "listed": models.CDSView(filter=models.IndexFilter(None)),
        "marker": models.Span(location=value, dimension="height", line_color=ACCENT, line_width=2),
        "slider": models.Slider(
            title="Threshold", start=start, end=end, step=step, value=value, name="threshold",
            format="0" if metric.is_count else "0.0000", width=_WIDTH - 80, margin=(0, 10, 0, 60),
        ),
        "summary": models.Div(margin=(5, 10, 5, 60), name="summary"),
        "colouring": models.Select(title="Colour by", options=options, value=chosen, width=200),
        "legend": models.Div(width=2 * _WIDTH - 220, disable_math=True, align="end", name="legend"),
        "query": models.TextInput(placeholder="Search the names and the metadata", width=400),
    }  # fmt: skip


def _figure(title: str, height: int, tools: str = "pan,wheel_zoom,reset", **options: Any) -> Any:
    plot = figure(title=title, width=_WIDTH, height=height, tools=tools, **options)
    plot.toolbar.active_scroll = plot.select_one(models.WheelZoomTool)
    plot.toolbar.logo = None
    plot.grid.visible = False
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def _heat_map(survey: Survey, parts: dict[str, Any], limits: tuple[float, float]) -> Any:
    metric, count = survey.metric, len(survey.shown)
    codes, low, step = _coded(survey.values, metric.is_count)
    margin = count / 30  # The strip of colours lies here.
    plot = _figure(
        f"Each pair's {metric.name}; grey pairs are unrelated",
        _HEIGHT + 60,
        x_range=models.Range1d(-0.5 - 1.3 * margin, count - 0.5, bounds="auto"),
        y_range=models.Range1d(count - 0.5, -0.5, bounds="auto"),
        min_border_left=130,
        name="heat map",
    )
    colours = palettes.Viridis256[:: 1 if metric.is_distance else -1]
    mapper = models.LinearColorMapper(colours, low=limits[0], high=limits[1])
    # Every code has a colour of its own, so that the last can be grey whatever the range is.
    meant = low + step * np.arange(int(codes[codes != _UNRELATED].max(initial=0)) + 1)
    shades = np.clip((meant - limits[0]) / (limits[1] - limits[0]) * 256, 0, 255).astype(int)
    by_code = models.LinearColorMapper(
        np.array(colours)[shades].tolist(), low=-0.5, high=len(shades) - 0.5, high_color=FAINT
    )
    image = plot.image([codes], x=-0.5, y=-0.5, dw=count, dh=count, color_mapper=by_code)
    title = f"{metric.name}; a value beyond an end has that end's colour"
    plot.add_layout(models.ColorBar(color_mapper=mapper, height=12, title=title), "below")
    view = models.CDSView(filter=models.IndexFilter(parts["shown"]))
    strip = {"fill_color": "colour", "line_color": None, "nonselection_alpha": 1, "dilate": True}
    plot.rect(-0.5 - 0.8 * margin, "place", margin, 1, source=parts["samples"], view=view, **strip)
    plot.rect(
        (count - 1) / 2, "place", count, 1, fill_color=None, line_color=ACCENT, line_width=1.5,
        source=parts["marks"]["rows"],
    )  # fmt: skip

    arguments = {name: parts[name] for name in ("samples", "shown")}
    name_at = "const name = samples.data.name[shown[Math.round({})]] ?? '';"
    shortened = "return name.length > 20 ? `${name.slice(0, 8)}…${name.slice(-11)}` : name;"
    plot.xaxis.visible = False
    plot.yaxis.ticker = models.BasicTicker(min_interval=1, desired_num_ticks=40, num_minor_ticks=0)
    plot.yaxis.formatter = models.CustomJSTickFormatter(
        args=arguments, code=name_at.format("tick") + shortened
    )
    name = models.CustomJSHover(args=arguments, code=name_at.format("value") + "return name;")
    digits = 0 if metric.is_count else 5
    value = models.CustomJSHover(
        code=f"return value === {_UNRELATED} ? 'unrelated' "
        f": ({low!r} + {step!r} * value).toFixed({digits});"
    )
    tooltips = [("row", "$y{name}"), ("column", "$x{name}"), (metric.name, "@image{value}")]
    formatters = {"$x": name, "$y": name, "@image": value}
    plot.add_tools(models.HoverTool(renderers=[image], tooltips=tooltips, formatters=formatters))
    return plot


def _coded(values: Array, is_count: bool) -> tuple[Array, float, float]:
    """Values as codes of 16 bits, with the value of 0 and that of a step."""
    known = values[np.isfinite(values)]
    low = float(known.min(initial=0 if is_count else 1))
    step = max(float(known.max(initial=low) - low) / (_UNRELATED - 1), 1 if is_count else 1e-5)
    codes = np.nan_to_num(np.rint((values - low) / step), nan=_UNRELATED)
    return codes.astype(np.uint16), low, step


def _histogram(survey: Survey, marker: models.Span) -> Any:
    heights, edges = survey.spread.bars(survey.metric, None)
    pairs = plural(int(heights.sum()), "related pair")
    plot = _figure(
        f"{pairs}; a gap is a good place for the threshold",
        210,
        tools="xpan,xwheel_zoom,reset",
        y_axis_type="log",
        y_range=(0.5, 2 * max(heights.max(), 50)),
        x_axis_label=survey.metric.name,
        y_axis_label="pairs",
        name="histogram",
    )
    some = heights > 0
    plot.quad(
        left=edges[:-1][some], right=edges[1:][some], bottom=0.5, top=heights[some], color=INK
    )
    plot.add_layout(marker)
    return plot


def _points(survey: Survey, parts: dict[str, Any], fields: dict[str, str], is_network: bool) -> Any:
    """The network of all the samples, or else the ordination of those that are shown."""
    samples, count = parts["samples"], len(survey.places)
    title = "Minimum spanning tree; a longer edge has more SNPs"
    title = title if is_network else "Principal coordinates; similar samples lie close together"
    tools = "pan,wheel_zoom,box_select,tap,reset"
    plot = _figure(title, _HEIGHT - 225, tools, match_aspect=True, name="points")
    if is_network:
        points, edges, _ = network.layout_of(survey.forest, count)
        sizes = np.full(count, 11 if count <= 200 else 5)
        plot.segment(*edges.reshape(-1, 4).T, color="#999999")
        plot.axis.visible = False
        view = models.CDSView()
    else:
        points, shares = survey.coordinates()
        points = np.where(survey.places[:, None] >= 0, points[survey.places], np.nan)
        sizes = overviews.point_sizes(survey)[survey.places]
        plot.xaxis.axis_label, plot.yaxis.axis_label = overviews.axis_labels(shares)
        view = models.CDSView(filter=models.IndexFilter(parts["shown"]))
    for name, values in {"x": points[:, 0], "y": points[:, 1], "size": sizes}.items():
        samples.data[name] = values.astype(np.float32)
    style = {"color": "colour", "alpha": 0.85, "nonselection_alpha": 0.3}
    drawn = plot.scatter("x", "y", "size", source=samples, view=view, **style)
    ring = {"fill_color": None, "line_color": ACCENT, "line_width": 2}
    plot.scatter("x", "y", 18, source=parts["marks"]["points"], **ring)
    tooltips = [("name", "@name"), ("cluster", "@cluster")]
    tooltips += [(printable_text(heading), f"@{field}") for heading, field in fields.items()][:6]
    plot.add_tools(models.HoverTool(renderers=[drawn], tooltips=tooltips))
    return plot


def _table(survey: Survey, samples: Any, fields: dict[str, str], view: Any) -> models.DataTable:
    metric = survey.metric
    number = models.NumberFormatter(format="0" if metric.is_count else "0.00000", nan_format="NA")
    titles = {"name": "name", "cluster": "cluster", "members": "its size", "closest": "closest"}
    columns = [models.TableColumn(field=field, title=title) for field, title in titles.items()]
    columns.append(
        models.TableColumn(field="value", title=f"{metric.name} to it", formatter=number)
    )
    for heading, field in fields.items():
        columns.append(models.TableColumn(field=field, title=html.escape(printable_text(heading))))
    return models.DataTable(
        source=samples,
        view=view,
        columns=columns,
        index_position=None,
        reorderable=False,
        width=2 * _WIDTH,
        height=min(45 + 25 * len(survey.places), 330),
    )
