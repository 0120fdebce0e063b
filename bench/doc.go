// Package bench times the bootproof command beside its peers. "make bench" runs it, and docs/performance.md has the figures.
package bench
