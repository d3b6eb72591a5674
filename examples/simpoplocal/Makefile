CFLAGS = -std=c11 -O3 -fno-math-errno -fno-trapping-math -ffp-contract=off -Wall -Wextra

all: simpoplocal settlements.csv

simpoplocal layout: %: %.c options.h
	$(CC) $(CFLAGS) -o $@ $< -lm

settlements.csv: layout
	./layout seed=1 > $@

clean:
	rm -f simpoplocal layout settlements.csv

.PHONY: all clean
