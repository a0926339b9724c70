/* Succeeds if threads that evaluate one table at once, each in other cells, get what one thread gets. */
#include <pthread.h>
#include <string.h>

#include "petscbte_table.h"

enum { THREADS = 4, CELLS = 50000 };
static petscbte_table *table;
static double conditions[THREADS][CELLS][2], alone[THREADS][CELLS], together[THREADS][CELLS];
static const int first = 0;

static void *work(void *thread) {
    int own = *(int *)thread;
    petscbte_table_evaluate(table, CELLS, conditions[own][0], 1, &first, together[own], NULL, NULL, NULL);
    return NULL;
}

int main(int argc, char **argv) {
    pthread_t threads[THREADS];
    int numbers[THREADS];
    if (argc != 2 || petscbte_table_load(argv[1], &table)) return 1;
    for (int own = 0; own < THREADS; own++) {
        numbers[own] = own;
        for (int cell = 0; cell < CELLS; cell++) conditions[own][cell][0] = 5 + 20 * own + 20.0 * cell / CELLS;
        if (petscbte_table_evaluate(table, CELLS, conditions[own][0], 1, &first, alone[own], NULL, NULL, NULL))
            return 1;
    }
    for (int own = 0; own < THREADS; own++) pthread_create(threads + own, NULL, work, numbers + own);
    for (int own = 0; own < THREADS; own++) pthread_join(threads[own], NULL);
    return memcmp(alone, together, sizeof alone) != 0;
}
