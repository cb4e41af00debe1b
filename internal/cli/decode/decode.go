// Package decode explains the OAM packets of a capture, to people and as JSON.
//
// Each frame becomes a record, which holds a route and a message. A message gives its
// fields, from which the verbose form and JSON are both written, and a summary for
// the ladder of its session. All that is kept from one frame to the next has a bound.
package decode

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/lspoam/lspoam/internal/cli/capture"
)

// A Format is a way to write what was found.
type Format uint8

// Formats.
const (
	Ladders Format = iota // one for each session
	Fields                // of each packet, indented
	JSON                  // one object for each packet
)

// Options say how to explain a capture.
type Options struct {
	Format Format
	// Passwords shows the passwords of simple authentication in Fields and JSON.
	Passwords bool
	// Warn is called for each part of the capture that could not be decoded.
	Warn func(error)
}

// A printer writes records in one Format.
type printer interface {
	print(*record)
	finish(totals)
}

type totals struct{ frames, oam, damaged int }

func (t totals) String() string {
	text := fmt.Sprintf("%s: %d OAM, %d other", count(t.frames, "frame"), t.oam, t.frames-t.oam)
	if t.damaged > 0 {
		text += fmt.Sprintf("; %d damaged", t.damaged)
	}
	return text + "."
}

// Run explains the capture in to out. After an error it still writes what it has read.
func Run(out io.Writer, in io.Reader, o Options) error {
	w := bufio.NewWriter(out)
	frames, err := capture.NewReader(flushingReader{in, w})
	if err != nil {
		return err
	}
	d, p := newDissector(o.Passwords), newPrinter(o.Format, w)
	for err == nil {
		var f capture.Frame
		if f, err = frames.Next(); err != nil {
			break
		}
		r := d.dissect(f)
		if r != nil {
			p.print(r)
		}
	}
	unread := d.unreadLinks()
	if len(unread) > 0 && d.unreadFrames() == d.frames {
		return errors.Join(unread...)
	}
	p.finish(d.totals)
	if err := w.Flush(); err != nil {
		return fmt.Errorf("cannot write: %w", err)
	}
	for _, warning := range unread {
		o.Warn(warning)
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	err = fmt.Errorf("after %s: %w", count(d.frames, "frame"), err)
	if errors.Is(err, capture.ErrCutOff) {
		o.Warn(err)
		return nil
	}
	return err
}

func newPrinter(f Format, w io.Writer) printer {
	switch f {
	case Fields:
		return fieldPrinter{w}
	case JSON:
		return jsonPrinter{w}
	default:
		return newTracker(w)
	}
}

// A flushingReader writes out what is ready before it waits for more, so that a
// live capture is explained as it comes.
type flushingReader struct {
	r io.Reader
	w *bufio.Writer
}

func (f flushingReader) Read(p []byte) (int, error) {
	if err := f.w.Flush(); err != nil {
		return 0, err
	}
	return f.r.Read(p)
}
