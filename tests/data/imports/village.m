function mpc = village
%VILLAGE  A made-up feeder; the foot of the file converts its kW and ohms.
mpc.version = '2';
mpc.baseMVA = 50/3;
%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	11	1	1.05	0.95;
	2	1	100	60	0	0	1	1	0	11	1	1.1	0.9;
	3	1	90	-40	0	0	1	1	0	11	1	1.08	0.92;
	40	1	120	80	0	0	1	1	0	11	1	1.1	0.9;
];
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	Inf	-Inf	1.02	100	1	2	0;
];
%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status
mpc.branch = [
	1	2	0.5	0.25	0	0	0	0	0	0	1;
	2	3	1.5	0.75	0	0.4	0	0	0	0	1;
	40	2	2	1	0	Inf	0	0	0	0	1;
	3	40	2	2	0	0	0	0	0	0	0;
];
mpc.bus_name = {'it''s 100% ]'; 'b'; 'c'; 'd'};

[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
