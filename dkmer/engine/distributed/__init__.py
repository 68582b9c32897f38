"""Run tasks on a `distributed` cluster."""
