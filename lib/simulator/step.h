/* The form in which every kind of traffic reaches a queue. */
#ifndef LIB_SIMULATOR_STEP_H
#define LIB_SIMULATOR_STEP_H

/* Fluid arrives at `inflow` bit/s for `gap` seconds, and then a packet of `packet` bits, or 0. */
struct step {
    double gap, inflow, packet;
};

#endif
