#include "lib/config/choices.h"

#include <stdint.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"

#define MAX_WORD 255 /* the longest name; a longer word gets no suggestion */

static bool same_letter(char a, char b)
{
    return a == b || same_word((char[]){a, '\0'}, (char[]){b, '\0'});
}

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Letters to add, drop, change or swap with a neighbour (Damerau), whatever their case. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t n = strlen(a), m = strlen(b);
    size_t rows[3][MAX_WORD + 1] = {0};

    if (n > MAX_WORD || m > MAX_WORD)
        return SIZE_MAX;
    for (size_t i = 0; i <= n; i++) {
        size_t *row = rows[i % 3];
        const size_t *above = rows[(i + 2) % 3], *two_above = rows[(i + 1) % 3];
        for (size_t j = 0; j <= m; j++) {
            if (i == 0 || j == 0) {
                row[j] = i + j;
                continue;
            }
            size_t changed = above[j - 1] + !same_letter(a[i - 1], b[j - 1]);
            row[j] = least(changed, least(above[j], row[j - 1]) + 1);
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                row[j] = least(row[j], two_above[j - 2] + 1);
        }
    }
    return rows[n % 3][m];
}

void choices_offer(struct choices *choices, const char *choice)
{
    size_t distance = edit_distance(choices->written, choice);
    bool near = distance <= least((strlen(choice) + 1) / 3, 3);

    if (near && (!choices->nearest || distance < choices->distance)) {
        choices->nearest = choice;
        choices->distance = distance;
    }
    if (choices->n < COUNT_OF(choices->first))
        choices->first[choices->n] = choice;
    choices->n++;
}

struct error choices_list(const struct choices *choices)
{
    struct error list = {""};
    size_t listed = least(choices->n, COUNT_OF(choices->first));

    for (size_t i = 0; i < listed; i++) {
        const char *joint = i == 0 ? "" : i + 1 == choices->n ? " or " : ", ";
        error_set(&list, "%s%s%s", list.text, joint, shown(choices->first[i]).text);
    }
    if (listed < choices->n)
        error_set(&list, "%s or one of %zu more", list.text, choices->n - listed);
    return list;
}

struct error choices_advice(const struct choices *choices)
{
    struct error advice;

    if (choices->nearest)
        error_set(&advice, "did you mean '%s'? Write %s", shown(choices->nearest).text,
                  choices_list(choices).text);
    else
        error_set(&advice, "write %s", choices_list(choices).text);
    return advice;
}
