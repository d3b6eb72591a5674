CFLAGS = -std=c11 -O3 -fno-math-errno -fno-trapping-math -ffp-contract=off -Wall -Wextra

flocking: flocking.c options.h
	$(CC) $(CFLAGS) -o $@ flocking.c -lm

clean:
	rm -f flocking

.PHONY: clean
