function mpc = three_bus
% Made for these tests: one generator serves one load, directly or by way of bus 2.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	138	1	1.05	0.95;
	2	1	0	0	0	0	1	1	0	138	1	1.05	0.95;
	3	1	100	25	0	0	1	1	0	138	1	1.05	0.95;
];
mpc.gen = [
	1	0	0	300	-300	1.0	100	1	200	0;
	2	0	0	300	-300	1.0	100	0	999	0;
];
mpc.branch = [
	1	2	0.01	0.1	0	0	0	0	0	0	1	-30	30;
	1	3	0.01	0.05	0	120	0	0	0	0	1	-30	30;
	2	3	0.01	0.1	0	120	0	0	0	0	1	-30	30;
	2	3	0.01	0.1	0	120	0	0	0	0	0	-30	30;
];
