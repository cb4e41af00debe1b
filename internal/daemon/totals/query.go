package totals

import (
	"fmt"
	"time"
)

// A Row is a path's total over some time.
type Row struct {
	Start time.Time
	// Elapsed is the time that it stands for, which ends now in a current period.
	Elapsed time.Duration
	// Suspect says that not all of that time was measured, or that the clock stepped in it.
	Suspect bool
	Total
}

// Tables holds a path's periods, from the first with a result to the current one.
type Tables struct{ Quarters, Days []Row }

// A reading is one look at the book. It holds the disk.
type reading struct {
	book *Book
	now  time.Time
	// problems is for people. It has a failure to write, and the first file that cannot be read.
	problems   []string
	unreadable bool
}

func (b *Book) look(f func(*reading)) (problems []string) {
	b.disk.Lock()
	defer b.disk.Unlock()
	b.collect()
	r := reading{book: b, now: b.now()}
	if b.failure != nil {
		r.problems = append(r.problems, fmt.Sprintf("the latest totals are not stored: %v", b.failure))
	}
	if b.wasFull {
		r.problems = append(r.problems, fmt.Sprintf("only %d paths have totals", maxPaths))
	}
	f(&r)
	return r.problems
}

func (r *reading) visit(p period, visit func(name []byte, t *Total)) {
	if err := r.book.read(p, visit); err != nil && !r.unreadable {
		r.unreadable = true
		r.problems = append(r.problems, fmt.Sprintf("the totals in %s are left out: %v", r.book.folder.path(p.file()), err))
	}
}

func (r *reading) rows(s *scale, name string) (rows []Row) {
	for _, p := range s.kept(r.now) {
		row, found := Row{Start: p.start(), Elapsed: p.elapsed(r.now)}, false
		r.visit(p, func(other []byte, t *Total) {
			if string(other) == name {
				row.add(t)
				found = true
			}
		})
		if found || rows != nil {
			row.Suspect = row.suspect(row.Elapsed)
			rows = append(rows, row)
		}
	}
	return rows
}

// Of returns the tables of a path, which need not exist any more, and what is wrong with the book.
func (b *Book) Of(name string) (t Tables, problems []string) {
	problems = b.look(func(r *reading) { t = Tables{r.rows(quarters, name), r.rows(days, name)} })
	return t, problems
}

// Sums adds up each path's 15-minute periods that are kept and end after since. A sum starts with
// the path's first result in those.
func (b *Book) Sums(since time.Time) (sums map[string]*Row, problems []string) {
	sums = make(map[string]*Row)
	problems = b.look(func(r *reading) {
		for _, p := range quarters.kept(r.now) {
			if !p.start().Add(p.length).After(since) {
				continue
			}
			r.visit(p, func(name []byte, t *Total) {
				sum := sums[string(name)]
				if sum == nil {
					sum = &Row{Start: p.start(), Elapsed: r.now.Sub(p.start())}
					sums[string(name)] = sum
				}
				sum.add(t)
			})
		}
	})
	for _, sum := range sums {
		sum.Suspect = sum.suspect(sum.Elapsed)
	}
	return sums, problems
}
