#include "tools/cacctl/listing.h"

void listing_begin_row(struct listing *listing)
{
    if (listing->begun)
        return;
    listing->begun = true;
    if (listing->session->call->json)
        json_begin_array(&listing->session->json, NULL);
    else
        listing->table = table_begin(stdout, listing->columns, listing->n_columns);
}

int listing_end(struct listing *listing, int status)
{
    if (status == CAC_OK)
        listing_begin_row(listing);
    if (listing->table)
        table_end(listing->table);
    int exit_status = status == CAC_OK ? EXIT_DONE : session_failure(listing->session, status);
    if (listing->begun && listing->session->call->json)
        json_end_array(&listing->session->json);
    return exit_status;
}
