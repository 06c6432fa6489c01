function mpc = taps
% The first release read neither the tap nor the shunt, and shed 10 MW in each hour.
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	138	1	1.05	0.95;
	2	1	210	0	5	0	1	1	0	138	1	1.05	0.95;
];
mpc.gen = [1	0	0	300	-300	1	100	1	400	0];
mpc.branch = [
	1	2	0	0.1	0	100	0	0	0	0	1	-30	30;
	1	2	0	0.1	0	100	0	0	1.25	0	1	-30	30;
];
