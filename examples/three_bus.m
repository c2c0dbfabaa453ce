function mpc = three_bus
% A made-up 11 kV feeder. Like many distribution cases, it ends by converting its tables to MW and per unit.
mpc.baseMVA = 10;
mpc.bus = [ % loads in kW and kvar
    1 3   0   0 0 0 1 1 0 11;
    2 1 800 600 0 0 1 1 0 11;
    3 1 400 300 0 0 1 1 0 11;
];
mpc.gen = [1 0 0 10 -10 1.02 10 1];
mpc.branch = [ % impedances in ohms
    1 2 1.5 2 0 4 0 0 0 0 1;
    2 3 2.5 1 0 4 0 0 0 0 1;
];
define_constants;
mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (11^2 / mpc.baseMVA);
