"""Words that every layer uses: events, settings, files, timers, lines and destinations."""
