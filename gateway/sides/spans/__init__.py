"""T1 spans, and the pump's events delivered to asyncio."""
