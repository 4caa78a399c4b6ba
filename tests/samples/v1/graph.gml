graph [
  aiw_basis "aiw-graph:1:f2e978bc:WyJhaXdfZiJd:QUlXQkFTSVMBAAAAAAAAABAAAAAAAAAAGAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAiQAAAAAAAABhAAAAAAAAACEAAAAAAAAAYQAAAAAAAABRAAAAAAAAAFEAAAAAAAAAgQAAAAAAAABBAAAAAAAAAGEAAAAAAAAAQQAAAAAAAABhAAAAAAAAAEEAAAAAAAAAQQAAAAAAAAAhAAAAAAAAA8D8AAAAAAADwPwUAAAABAAAAAAAAAAQAAAAIAAAACQAAAAYAAAAHAAAACgAAAAsAAAACAAAAAwAAAA0AAAAMAAAADgAAAA8AAAD//wIAAgABAAIAAgAAAAIAAgACAAEAAgD//wEAAAD//wAAAwADAAEAAgACAAAAAwADAAMAAQACAAAAAQAAAAAAAwAAAPb///8BAAAAAgAAAAUAAAAJAAAAAQAAAAQAAAAIAAAA/P///wIAAAD7////AQAAAAMAAAD5/////P///wIAAAD4////+////wEAAAD3////+v////v////1////yuCjrioCtr/i+1yIAuahv/hGFJh0ar6/VV9gEXhex79/ax0vsquxv6sPJrz7dLE/Xl+86a6Bvb9TUVq/05/Cv2ala15VI6W//o0p+ChP0L8rOYmJRWGavxEPbZalv9G/JJKqQ2powj9awJ0I6B7DP+Ubo8U9X7+/FJgJxFPPu79qtizq1MrCv+ooMFQr8Ky/5TI3ROPQvj+QvznD3GTFvxQEDhFvsMK/h+hsAEv+sr9rxqK819yGP4wMrcohfr6/NW0Kmw=="
  node [
    id 0
    label "0"
    f 0.0
    aiw_path "0/0/0/2"
    aiw_level 2
    aiw_f 0.32810253483047896
  ]
  node [
    id 1
    label "1"
    f 0.841
    aiw_path "0/0/0/1"
    aiw_level 2
    aiw_f 2.6664070141492338
  ]
  node [
    id 2
    label "2"
    f 0.909
    aiw_path "0/1/1/0"
    aiw_level 1
    aiw_f 1.5463675252105924
  ]
  node [
    id 3
    label "3"
    f 0.141
    aiw_path "0/1/1/1"
    aiw_level 2
    aiw_f -0.9312636008899768
  ]
  node [
    id 4
    label "4"
    f -0.757
    aiw_path "0/0/1/0"
    aiw_level 1
    aiw_f 0.7385132414284313
  ]
  node [
    id 5
    label "5"
    f -0.959
    aiw_path "0/0/0/0"
    aiw_level -1
    aiw_f -0.029878787878787887
  ]
  node [
    id 6
    label "6"
    f -0.279
    aiw_path "0/1/0/0"
    aiw_level 0
    aiw_f 0.0184733318532381
  ]
  node [
    id 7
    label "7"
    f 0.657
    aiw_path "0/1/0/1"
    aiw_level 2
    aiw_f 1.5301600887241484
  ]
  node [
    id 8
    label "8"
    f 0.989
    aiw_path "0/0/1/1"
    aiw_level 2
    aiw_f 1.5629156075520672
  ]
  node [
    id 9
    label "9"
    f 0.412
    aiw_path "0/0/1/2"
    aiw_level 2
    aiw_f 0.48433274532240006
  ]
  node [
    id 10
    label "10"
    f -0.544
    aiw_path "0/1/0/2"
    aiw_level 2
    aiw_f -0.3769903549470261
  ]
  node [
    id 11
    label "11"
    f -1.0
    aiw_path "0/1/0/3"
    aiw_level 2
    aiw_f -0.825463397895688
  ]
  node [
    id 12
    label "12"
    f -0.537
    aiw_path "1/0/1"
    aiw_level 1
    aiw_f -0.7904853327067428
  ]
  node [
    id 13
    label "13"
    f 0.42
    aiw_path "1/0/0"
    aiw_level -1
    aiw_f 0.13249999999999998
  ]
  node [
    id 14
    label "14"
    f 0.991
    aiw_path "1/1"
    aiw_level 0
    aiw_f 0.42925
  ]
  node [
    id 15
    label "15"
    f 0.65
    aiw_path "2"
    aiw_level -1
    aiw_f 0.65
  ]
  edge [
    source 0
    target 4
    weight 1
  ]
  edge [
    source 0
    target 1
    weight 2
  ]
  edge [
    source 1
    target 5
    weight 3
  ]
  edge [
    source 1
    target 2
    weight 1
  ]
  edge [
    source 2
    target 6
    weight 2
  ]
  edge [
    source 2
    target 3
    weight 3
  ]
  edge [
    source 3
    target 7
    weight 1
  ]
  edge [
    source 4
    target 8
    weight 2
  ]
  edge [
    source 4
    target 5
    weight 3
  ]
  edge [
    source 5
    target 9
    weight 1
  ]
  edge [
    source 5
    target 6
    weight 2
  ]
  edge [
    source 6
    target 10
    weight 3
  ]
  edge [
    source 6
    target 7
    weight 1
  ]
  edge [
    source 7
    target 11
    weight 2
  ]
  edge [
    source 8
    target 9
    weight 3
  ]
  edge [
    source 9
    target 10
    weight 1
  ]
  edge [
    source 10
    target 11
    weight 2
  ]
  edge [
    source 12
    target 13
    weight 3
  ]
  edge [
    source 13
    target 14
    weight 1
  ]
]
