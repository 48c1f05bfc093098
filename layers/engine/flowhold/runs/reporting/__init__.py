"""Tells the outside how a run is getting on: writes its custom status, and exports its trace."""
