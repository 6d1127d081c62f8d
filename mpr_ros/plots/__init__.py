"""Everything that draws. Nothing outside this folder imports matplotlib."""
