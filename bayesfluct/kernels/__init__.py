"""How densities and simulators are compiled, differentiated and cached; never what they are."""
