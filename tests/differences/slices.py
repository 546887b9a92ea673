"""The seeds that the tests try. The quick ones have every feature, and with the slow ones every pair."""

# fmt: off
QUICK = [
    6, 7, 9, 11, 13, 14, 17, 33, 36, 41, 55, 59, 61, 73, 82, 85, 101, 123, 146, 213, 216, 294, 362, 496,
]
SLOW = [
    0, 1, 21, 25, 26, 45, 64, 66, 74, 86, 87, 88, 97, 108, 118, 119, 156, 157, 162, 167, 169, 171, 176, 181, 192,
    249, 252, 256, 257, 285, 286, 296, 327, 337, 342, 365, 379, 402, 403, 404, 413, 426, 453, 469, 471, 481, 490,
    495, 503, 505, 508, 511, 512, 527, 529, 545, 558, 563, 566, 568, 579, 584, 598, 599, 606, 621, 663, 681, 686,
    690, 703, 736, 743, 749, 774, 814, 817, 838, 844, 845, 846, 857, 877, 879, 883, 893, 906, 927, 934, 936, 954,
    969, 986, 987, 1001, 1002, 1012, 1019, 1027, 1028, 1039, 1051, 1056, 1064, 1088, 1095, 1107, 1112, 1115, 1121,
    1123, 1124, 1134, 1135, 1137, 1139, 1152, 1153, 1161, 1185, 1232, 1251, 1252, 1256, 1261, 1265, 1272, 1303,
    1308, 1326, 1344, 1368, 1392, 1395, 1396, 1401, 1463, 1473, 1475, 1503, 1504, 1573, 1588, 1603, 1609, 1613,
    1637, 1644, 1658, 1676, 1691, 1693, 1721, 1725, 1741, 1747, 1771, 1802, 1805, 1811, 1816, 1820, 1825, 1828,
    1847, 1855, 1863, 1910, 1915, 1919, 1940, 1958, 1968, 1991,
]
# fmt: on
RESTATED = [6, 7, 41, 59, 61, 101]

# The SolveErrors, by seed and wording. A change either way fails, so that it is looked at.
REFUSED = {
    88: {"plain": "would rather continue"},
    176: {"plain": "stops at every"},
    249: {"plain": "stops at every"},
    511: {"plain": "does not settle"},
    512: {"plain": "does not settle"},
    743: {"plain": "was not reached"},
    986: {"plain": "keep changing"},
    1107: {"plain": "stops at every"},
    1135: {"plain": "does not settle"},
    1252: {"plain": "would rather stop"},
    1308: {"plain": "would rather continue"},
    1401: {"plain": "two boundaries meet"},
    1473: {"plain": "does not settle"},
    1603: {"plain": "does not settle"},
    1725: {"plain": "does not settle"},
    1747: {"plain": "was not reached"},
    1802: {"plain": "stops at every"},
    1855: {"plain": "would rather continue"},
}
NO_REFERENCE = {1252, 1401}
