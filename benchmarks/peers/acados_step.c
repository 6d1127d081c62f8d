/* One step of acados in one call from Python: parameters, warm start, solve, results. */
#include "acados_solver_peer.h"

struct step {
  peer_solver_capsule *capsule;
  double *signal; /* w at every node */
  double *states, *inputs; /* the guess, and afterwards the solution */
};

int step(struct step *s) {
  peer_solver_capsule *capsule = s->capsule;
  ocp_nlp_config *config = peer_acados_get_nlp_config(capsule);
  ocp_nlp_dims *dims = peer_acados_get_nlp_dims(capsule);
  ocp_nlp_in *in = peer_acados_get_nlp_in(capsule);
  ocp_nlp_out *out = peer_acados_get_nlp_out(capsule);
  ocp_nlp_constraints_model_set(config, dims, in, 0, "lbx", s->states);
  ocp_nlp_constraints_model_set(config, dims, in, 0, "ubx", s->states);
  for (int k = 0; k <= PEER_N; ++k) {
    peer_acados_update_params(capsule, k, s->signal + k * PEER_NP, PEER_NP);
    ocp_nlp_out_set(config, dims, out, k, "x", s->states + k * PEER_NX);
    if (k < PEER_N) ocp_nlp_out_set(config, dims, out, k, "u", s->inputs + k * PEER_NU);
  }
  int status = peer_acados_solve(capsule);
  for (int k = 0; k <= PEER_N; ++k) {
    ocp_nlp_out_get(config, dims, out, k, "x", s->states + k * PEER_NX);
    if (k < PEER_N) ocp_nlp_out_get(config, dims, out, k, "u", s->inputs + k * PEER_NU);
  }
  return status;
}
