# An invented backbone. Two cables join North and East, and the speed of one is not known.
graph [
  node [ id 0 label "North" ]
  node [ id 1 label "East" ]
  node [ id 2 label "South" ]
  node [ id 3 label "West" ]
  node [ id 4 label "Tr&#230;na" ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000.0 ]
  edge [ source 0 target 1 ]
  edge [ source 1 target 2 LinkSpeedRaw 100000000.0 ]
  edge [ source 2 target 3 LinkSpeedRaw 34000000.0 ]
  edge [ source 3 target 0 LinkSpeedRaw 100000000.0 ]
  edge [ source 3 target 4 LinkSpeedRaw 2000000.0 ]
]
