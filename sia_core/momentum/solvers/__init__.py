"""How the equations are solved fast. Nothing here changes what is solved."""
