function mpc = from_zero
% otsengine case format 2
%
% Buses numbered 0 or less have new numbers: mpc.renumbered_buses lists new and old.

mpc.version = '2';
mpc.baseMVA = 100;

%	id	kind	pd	qd	gs	bs	area	vm	va	base_kv	zone	vmax	vmin
mpc.bus = [
	2	3	0	0	0	0	1	1	0	0	1	1.1	0.9;
	1	1	50	0	0	0	1	1	0	0	1	1.1	0.9;
];

%	bus	pg	qg	qmax	qmin	vg	mbase	status	pmax	pmin	pc1	pc2	qc1min	qc1max	qc2min	qc2max	ramp_agc	ramp_10	ramp_30	ramp_q	apf
mpc.gen = [
	2	0	0	Inf	-Inf	1	100	1	100	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	from_bus	to_bus	r	x	b	rate_a	rate_b	rate_c	tap	shift	status	angmin	angmax
mpc.branch = [
	2	1	0	0.1	0	0	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	ncost	coefficients or points
mpc.gencost = [
	2	0	0	2	10	0;
];

mpc.renumbered_buses = [
	2	0;
];
