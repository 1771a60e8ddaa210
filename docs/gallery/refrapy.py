"""Find the depth to rock on a short field line: python refrapy.py field_example_01.sgt"""

import sys

import matplotlib.pyplot as plt

import diffrefr as dr

found = dr.interpret(sys.argv[1])
print(found.depths[["rock_depth_m", "rock_depth_std_m"]].describe().round(1))

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6.4), layout="constrained")
dr.plot.times(found, top)
dr.plot.section(found, bottom)
top.set_title("Picked and predicted first arrivals")
bottom.set_title("Interpreted section")
figure.savefig("refrapy.png", dpi=110)
