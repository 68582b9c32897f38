"""The ways to sketch a sample, behind one interface: `method.SketchMethod`."""
