/* What a simulator takes and gives, in the forms that the protocols and the store need. */
#ifndef TAILOPT_REMOTE_TERMS_H
#define TAILOPT_REMOTE_TERMS_H

#include "server/remote/protocol.h"

/* Fills zeroed terms, and the simulator's inputs and output size. False if memory is short. Release
 * the terms in either case. */
bool terms_create(model_terms *terms, simulator *base, const remote_config *config);
void terms_release(model_terms *terms);
/* For a remote model on UM-Bridge: finds or adds the output that is this entry of the server's. */
bool terms_add_entry(model_terms *terms, simulator *base, size_t entry, size_t *output);
/* Notes which inputs vary, once the simulator has been surveyed. */
bool terms_complete(model_terms *terms, simulator *base);
/* [{name, size}], or NULL. */
json_t *terms_list_fields(const field_list *list);

#endif
