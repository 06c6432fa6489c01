function mpc = volt_var
% Made for these tests: a generator, a transformer with a tap, a line, and a load with a capacitor.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	138	1	1.05	0.95;
	2	1	20	5	0	0	1	1	0	138	1	1.05	0.95;
	3	1	80	45	0	30	1	1	0	138	1	1.05	0.95;
];
mpc.gen = [
	1	100	0	300	-300	1.0	100	1	200	0;
];
mpc.branch = [
	1	2	0.01	0.08	0	150	0	0	1	0	1	-30	30;
	2	3	0.04	0.1	0.02	150	0	0	0	0	1	-30	30;
];
