"""Running trials in one process, and choosing which run next. Nothing here knows Ray."""
