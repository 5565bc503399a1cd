"""Physical constants and defaults, in the one unit system used throughout: MPa, metres, years."""

GRAVITY = 9.81  # m s^-2
DENSITY = 910.0  # kg m^-3
WATER_DENSITY, SEA_WATER_DENSITY = 1000.0, 1028.0  # kg m^-3
RATE_FACTOR = 100.0  # MPa^-3 yr^-1, for Glen's law with n = 3
MPA_PER_PA = 1e-6
SIA_REGULARISATION = 1e-3  # (MPa yr)^-1, the epsilon of the SIA viscosity
STRAIN_RATE_REGULARISATION = 1e-7  # yr^-1, the epsilon_0 of Glen's viscosity
SPEED_REGULARISATION = 1e-5  # m/yr, of Weertman's drag
MIN_THICKNESS = 10.0  # m; the thickness floor of the paper's scheme
THIN_FLOOR = 0.01  # m; that of the conservative scheme
BARE_GROUND = 1.1  # ice up to this multiple of the thickness floor counts as bare ground
