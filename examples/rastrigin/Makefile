CFLAGS = -std=c11 -O2 -Wall -Wextra

rastrigin: rastrigin.c
	$(CC) $(CFLAGS) -o $@ rastrigin.c -lm

clean:
	rm -f rastrigin

.PHONY: clean
