// Package logging makes a logger that never makes its caller wait.
package logging

import (
	"bytes"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

const (
	queuedLines = 1 << 16
	queuedBytes = 16 << 20
	// flushWait is how long a stuck output may delay the program's exit.
	flushWait = time.Second
)

// New returns a logger that writes to out from another goroutine. If out is too
// slow, lines are dropped, and a later line says how many. The second result
// writes what is queued and ends the goroutine.
func New(out io.Writer, level zapcore.LevelEnabler) (*zap.Logger, func()) {
	q := &queue{lines: make(chan []byte, queuedLines)}
	stop, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		q.copyTo(out, stop)
	}()

	encoding := zap.NewProductionEncoderConfig()
	encoding.EncodeTime = zapcore.ISO8601TimeEncoder
	encoder := zapcore.NewConsoleEncoder(encoding)
	if isJournal(out) {
		encoder = journalEncoder{encoder}
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.AddSync(q), level)), func() {
		close(stop)
		select {
		case <-done:
		case <-time.After(flushWait):
		}
	}
}

type queue struct {
	lines   chan []byte
	size    atomic.Int64 // of the lines, in bytes
	dropped atomic.Uint64
}

func (q *queue) Write(line []byte) (int, error) {
	size := q.size.Add(int64(len(line)))
	if size <= queuedBytes {
		select {
		case q.lines <- bytes.Clone(line):
			return len(line), nil
		default:
		}
	}
	q.size.Add(-int64(len(line)))
	q.dropped.Add(1)
	return len(line), nil
}

func (q *queue) copyTo(out io.Writer, stop <-chan struct{}) {
	for {
		select {
		case line := <-q.lines:
			_, _ = out.Write(line)
			q.size.Add(-int64(len(line)))
			n := q.dropped.Swap(0)
			if n > 0 {
				_, _ = fmt.Fprintf(out, "%s%d log lines were dropped, because the output was too slow\n", warningPrefix(out), n)
			}
		case <-stop:
			if len(q.lines) == 0 {
				return
			}
		}
	}
}
