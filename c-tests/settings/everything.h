/* One region that gives the collector a reason for each thing that it asks of the system. */
#ifndef EVERYTHING_H
#define EVERYTHING_H

/* Holds objects in every sort of root and in old objects while collections run, on a heap that
 * grows and shrinks. Each must stay intact, and garbage must be freed. */
void use_everything(void);

/* The same, for where the program itself can't start a thread. */
void use_everything_but_threads(void);

/* Holds an object while it collects twice, which must free nothing and name `cause`. */
void check_nothing_is_collected(const char *cause);

#endif
