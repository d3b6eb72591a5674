CFLAGS = -std=c11 -O3 -fno-math-errno -fno-trapping-math -ffp-contract=off -Wall -Wextra

ants: ants.c options.h
	$(CC) $(CFLAGS) -o $@ ants.c -lm

clean:
	rm -f ants

.PHONY: clean
