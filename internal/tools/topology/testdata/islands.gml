# Two parts, with labels that are awkward as names
graph [
  node [ id 0 label "Troms&#248; [north]" ]
  node [ id 1 label "null" ]
  node [ id 2 label "null" ]
  node [ id 3 label "null-2" ]
  node [ id 4 label "Road to Rome" ]
  edge [ source 0 target 1 LinkSpeedRaw 155000000.0 LinkLabel "1 Gbps" ]
  edge [ source 1 target 2 LinkLabel "2x10Gb/s" ]
  edge [ source 2 target 2 ]
  edge [ source 3 target 4 LinkLabel "OC3 and below" ]
]
