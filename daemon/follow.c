#include "daemon/follow.h"

static bool volunteer(struct postgres *postgres, struct look *look, bool willing)
{
    bool told =
        willing == look->volunteered || database_volunteer(postgres, willing, &look->failure);

    look->volunteered = willing;
    return told;
}

static bool claim_if_untended(struct postgres *postgres, struct look *look)
{
    const struct page *page = &look->page;
    bool level =
        page->head.last.serial == look->at.serial && page->head.last.chain == look->at.chain;

    if (!look->may_claim || !level || (page->tended && page->head.epoch != look->overdue_epoch))
        return true;
    return database_claim(postgres, &page->head, &look->tenure, &look->won, &look->failure);
}

void look_at_database(struct postgres *postgres, struct look *look)
{
    look->volunteered &= postgres->connection != NULL;
    look->won = false;
    look->seen = database_open(postgres, &look->hopeless, &look->failure) &&
                 database_read(postgres, look->at, &look->page, &look->failure) &&
                 claim_if_untended(postgres, look) &&
                 volunteer(postgres, look, look->may_claim && !look->won);
}
