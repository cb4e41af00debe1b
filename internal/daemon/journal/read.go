package journal

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
)

// A Journal is for reading, while a Recorder may go on writing.
type Journal struct {
	Dir string
	// Until is the time up to which it is whole, and Failure why it is not being written, if so.
	Until   time.Time
	Failure error

	unreadable map[string]error // by file
	damaged    map[string]int
}

// Problems tells people of what has been found wrong so far.
func (j *Journal) Problems() (all []string) {
	if j.Failure != nil {
		all = append(all, fmt.Sprintf("the journal has not been written since %s: %v", j.Until.Format(time.RFC3339), j.Failure))
	}
	for _, file := range slices.Sorted(maps.Keys(j.unreadable)) {
		all = append(all, fmt.Sprintf("a part of the journal cannot be read: %v", j.unreadable[file]))
	}
	for _, file := range slices.Sorted(maps.Keys(j.damaged)) {
		all = append(all, fmt.Sprintf("%s has damaged lines, which were skipped: %d", file, j.damaged[file]))
	}
	return all
}

// A Line is valid until the next one is read. A zero one stands for a file that cannot be read.
type Line struct {
	Text []byte
	file string
}

// lines yields each whole line, the oldest first, until ctx ends.
func (j *Journal) lines(ctx context.Context) iter.Seq[Line] {
	j.unreadable, j.damaged = make(map[string]error), make(map[string]int)
	return func(yield func(Line) bool) {
		numbers, err := fileNumbers(j.Dir)
		if err != nil {
			j.unreadable[""] = err
		}
		for i, n := range numbers {
			if i > 0 && numbers[i-1] != n-1 {
				j.unreadable[fileName(j.Dir, n-1)] = fmt.Errorf(filePattern+" is missing", n-1)
			}
			if j.unreadable[fileName(j.Dir, n-1)] != nil && !yield(Line{}) {
				return
			}
			more, err := readLines(fileName(j.Dir, n), func(l Line) bool { return ctx.Err() == nil && yield(l) })
			if err != nil && !errors.Is(err, fs.ErrNotExist) { // a rotation may have removed it
				j.unreadable[fileName(j.Dir, n)] = err
			}
			if !more {
				return
			}
		}
	}
}

func readLines(name string, yield func(Line) bool) (more bool, _ error) {
	file, err := os.Open(name)
	if err != nil {
		return true, err
	}
	defer func() { _ = file.Close() }()
	var long []byte
	for r := bufio.NewReaderSize(file, tailSize); ; {
		text, err := r.ReadSlice('\n')
		if long != nil || errors.Is(err, bufio.ErrBufferFull) {
			long = append(long, text...)
			text = long
		}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case errors.Is(err, io.EOF): // a line without its end is torn, or is being written
			return true, nil
		case err != nil:
			return true, err
		case !yield(Line{text[:len(text)-1], filepath.Base(name)}):
			return false, nil
		}
		long = nil
	}
}

// Records yields the marks, and the events of the path with that name or, if it is empty, of all.
// Their times are corrected for each later step of the clock.
func (j *Journal) Records(ctx context.Context, name string) iter.Seq2[*Record, []byte] {
	marked, stepped := []byte(`"kind":"`+markPrefix), []byte(`"kind":"`+ClockStepped+`"`)
	// JSON has more than one way to write some characters, so only a plain start of the name is sought.
	sought := []byte(`"name":"` + name[:len(name)-len(strings.TrimLeftFunc(name, isPlain))])
	return func(yield func(*Record, []byte) bool) {
		var later time.Duration
		for line := range j.lines(ctx) {
			if bytes.Contains(line.Text, stepped) {
				r, _ := parse(line.Text)
				later += r.Step
			}
		}
		for line := range j.lines(ctx) {
			if looksWhole(line.Text) && !bytes.Contains(line.Text, sought) && !bytes.Contains(line.Text, marked) {
				continue
			}
			r, ok := parse(line.Text)
			later -= r.Step
			r.shift(later)
			if !ok {
				r = Record{Kind: Damaged}
			}
			if !ok && line.file != "" {
				j.damaged[line.file]++
			}
			if (name == "" || r.Name == name || r.IsMark()) && !yield(&r, line.Text) {
				return
			}
		}
	}
}

func isPlain(r rune) bool { return r >= ' ' && r <= '~' && !strings.ContainsRune(`"\<>&`, r) }

func looksWhole(line []byte) bool {
	return bytes.HasPrefix(line, []byte(`{"`)) && bytes.HasSuffix(line, []byte("}")) && bytes.IndexByte(line, 0) < 0 && bytes.Contains(line, []byte(`"name":"`))
}

// Replay gives send each event that is later than after, up to and with through. It reports
// whether those were all that there have been, and tells send whether that is so up to each event.
func (j *Journal) Replay(ctx context.Context, after, through event.Cursor, send func(line []byte, wholeSoFar bool) error) (whole bool, _ error) {
	run := []byte(`"cursor":"` + after.Run.String())
	found, whole, mayStart := false, true, false
	for line := range j.lines(ctx) {
		if found = found || bytes.Contains(line.Text, run); !found {
			continue
		}
		r, _ := parse(line.Text)
		at, err := event.ParseCursor(r.Cursor)
		switch {
		case r.Kind == Lost:
			mayStart = false
		case err != nil, r.Kind == Checkpoint:
		case r.Kind == Stopped:
			mayStart = at == after
		case r.Kind == Started && at.Run != after.Run:
			whole, after, mayStart = whole && mayStart, at, false
		case at.Run == through.Run && at.Sequence > through.Sequence:
			return false, nil
		case at.Run != after.Run || at.Sequence > after.Sequence:
			whole, after = whole && at == event.Cursor{Run: after.Run, Sequence: after.Sequence + 1}, at
			if err := send(line.Text, whole); err != nil {
				return false, err
			}
		}
		if after == through {
			return whole, nil
		}
	}
	return false, ctx.Err()
}
