# Each notebook's parameters at the paper preset. `sia reproduce --preset paper` passes them in.
# The meshes, steps and references of 02 to 06 are the paper's, wherever it states them.
# A null leaves the choice to the notebook.

01_tour:
  nx: 200

02_slab_surfaces:
  models: &five_models [SIA, W-SIA, W-SIA-FSSA, W-SIAStokes, W-SIAStokes-FSSA]
  theta: 1.0
  nx: 320
  ny: 11
  reference_dt: 0.1
  end: 100.0
  comparison_end: 6.0
  steps: {SIA: [0.008], W-SIA: [0.04], W-SIA-FSSA: [12.0], W-SIAStokes: [1.8], W-SIAStokes-FSSA: [6.0]}
  horizons: &horizons {SIA: 5.0, W-SIA: 12.0, W-SIA-FSSA: 100.0, W-SIAStokes: 12.0, W-SIAStokes-FSSA: 100.0}
  step_caps: &step_caps {SIA: 1500, W-SIA: 250, W-SIAStokes: 110}

03_slab_limits:
  models: *five_models
  theta: 1.0
  meshes: &slab_meshes [20, 30, 40, 50, 60, 70, 80, 120, 160, 200, 240, 280, 320, 480, 640, 1000, 1280, 1560, 1800]
  spectral_meshes: *slab_meshes
  ny: 11
  horizons: *horizons
  step_caps: *step_caps
  nx: 320
  end: 20.0
  reference_dt: 0.1
  steps:
    SIA: [0.008, 0.007, 0.006, 0.005]
    W-SIA: [0.04, 0.03, 0.02, 0.01]
    W-SIA-FSSA: [12.0, 6.0, 3.0, 1.5, 0.75, 0.4]
    W-SIAStokes: [1.8, 0.9, 0.45, 0.2]
    W-SIAStokes-FSSA: [6.0, 3.0, 1.5, 0.75]
  thetas: [0.01, 0.05, 0.2, 0.5, 1.0]
  theta_energy_meshes: [20, 30, 40, 60, 80, 160, 320]
  theta_layers: [12, 24]

04_ice_cap:
  models: *five_models
  theta: 1.0
  meshes: &meshes [80, 200, 400, 600, 800, 1000]
  ny: 12
  horizon: 100.0
  fssa_horizon: 10000.0
  step_caps: *step_caps
  nx: 400
  end: 100.0
  reference_dt: 0.1
  steps:
    SIA: [0.16, 0.1, 0.08, 0.04]
    W-SIA: [1.0, 0.8, 0.4, 0.2]
    W-SIA-FSSA: [50.0, 25.0, 12.5, 6.0, 1.0]
    W-SIAStokes: [1.6, 0.8, 0.4, 0.2]
    W-SIAStokes-FSSA: [50.0, 25.0, 12.5, 6.0, 1.0]
  long_nx: 1000
  long_end: 10000.0
  long_steps: {W-SIA-FSSA: [7.5], W-SIAStokes-FSSA: [58.2]}
  long_reference_dt: 10.0
  long_budget: 500

05_greenland_limits:
  models: [W-SIA, W-SIA-FSSA, W-SIAStokes, W-SIAStokes-FSSA]
  theta: 1.0
  source: null
  y: -1130000.0
  meshes: *meshes
  ny: 12
  horizon: 400.0
  fssa_horizon: 10000.0
  step_caps: *step_caps

06_greenland_surfaces:
  models: [W-SIAStokes-FSSA, W-SIA-FSSA, W-SIAStokes, W-SIA, W-SIAStokes-FSSA-UV, W-SIA-FSSA-UV]
  theta: 1.0
  source: null
  y: -1130000.0
  nx: 400
  ny: 12
  horizon: 400.0
  fssa_horizon: 10000.0
  step_caps: *step_caps
  end: 400.0
  reference_dt: 0.4
  steps:
    W-SIA: [0.76, 0.6, 0.5, 0.4]
    W-SIA-FSSA: [5.0, 2.5, 1.0, 0.5, 0.4]
    W-SIAStokes: [1.37, 0.9, 0.65, 0.4]
    W-SIAStokes-FSSA: [249.0, 125.0, 60.0, 30.0, 10.0, 1.0, 0.5]
    W-SIA-FSSA-UV: [800.0, 400.0, 200.0, 100.0, 50.0, 25.0, 12.5]
    W-SIAStokes-FSSA-UV: [800.0, 400.0, 200.0, 100.0, 50.0, 25.0, 12.5]
  long_end: 10000.0
  long_reference_dt: 5.0
  long_budget: 500

07_theta:
  source: null
  y: -1130000.0
  slab_nx: 320
  slab_ny: 11
  nx: 400
  ny: 12
  slab_end: 100.0
  long_end: 10000.0
  slab_steps: [0.75, 1.5, 3.0, 6.0, 12.0]
  cap_steps: [12.5, 25.0, 50.0, 100.0, 200.0, 400.0, 800.0]
  greenland_steps: [25.0, 50.0, 100.0, 249.0, 400.0, 800.0]
  long_reference_steps: [0.25, 10.0, 5.0]
  thetas: [0.0, 1.0, 1.25, 1.5, 2.0, 3.0]
  reference_steps: [0.1, 0.1, 0.4]
  slab_meshes: *slab_meshes

08_spin_up:
  source: null
  cycle_spacing: 16000.0
  cycle_dt: 250.0
  y: -2154000.0
  nx: 200
  ny: 4
  end: 100000.0
  steps: [200.0, 100.0, 50.0]
  reference_dt: 40.0
  nz: 3
  cost_cells: [8, 12, 16, 24, 32, 48]
  century_spacings: [128000.0, 64000.0, 32000.0]
  century_error: 1.0

09_your_flowline:
  file: null
  surface_file: null
  columns: null
  units: null
  nx: 150
  model: W-Stokes-FSSA
  theta: null
  order: 2
  friction: null
  friction_exponent: 1.0
  ends: null
  mass_balance: null
  equilibrium_line: null
  end: 150.0
  tolerance: null
  overwrite: false

10_your_glacier:
  dem: null
  thickness: null
  spacing: 100.0
  margin: 300.0
  sea_level: 0.0
  first_year: 2000.0
  years: 50.0
  dt: 2.0
  rate_factor: 100.0
  friction: null
  equilibrium_line: null
  snowline_rise: 4.0
  mass_balance: null
  mass_balance_variable: null
  other_rises: [0.0, 8.0]
  softenings: [0.5, 2.0]

11_build_it_yourself: {}

12_own_physics:
  meshes: [20, 40, 80, 160]

13_three_dimensions:
  source: null
  benchmark_spacing: 50000.0
  nz: 3
  patch_cells: 24
  patch_spacings: [4000.0, 2000.0, 1000.0, 500.0, 250.0]
  greenland_spacing: 16000.0
  greenland_dt: 100.0
  greenland_years: 3000.0

14_verification:
  source: null
  y: -2154000.0
  nx: 200
  slab_ny: 11
  ny: 12
  refinements: 3
  trough_cells: [5, 8, 16, 32, 64]
  noise_steps: 200
  nz: 3
  check_cells: [8, 12, 16, 24, 32]
  benchmark_spacing: 50000.0
  aspects: [0.002, 0.005, 0.01, 0.02, 0.05]

15_sensitivity:
  source: null
  y: -1130000.0
  slab_nx: 320
  slab_ny: 11
  nx: 400
  ny: 12
  epsilons: [1.0e-10, 0.0001, 0.001, 0.01, 0.1]
  step_caps: *step_caps

16_scorecard: {}
