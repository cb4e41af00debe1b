package logging

import (
	"fmt"
	"io"
	"log/syslog"
	"os"
	"syscall"

	"go.uber.org/zap/buffer"
	"go.uber.org/zap/zapcore"

	"github.com/lspoam/lspoam/internal/model/event"
)

// isJournal reports whether systemd has connected out to its journal. The variable alone does not
// say so, since a child inherits it even if its output is redirected.
func isJournal(out io.Writer) bool {
	file, ok := out.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}

// ErrorPrefix returns what a line that reports an error must start with, if it is written to out
// without a logger.
func ErrorPrefix(out io.Writer) string { return prefixFor(out, syslog.LOG_ERR) }

func warningPrefix(out io.Writer) string { return prefixFor(out, syslog.LOG_WARNING) }

func prefixFor(out io.Writer, p syslog.Priority) string {
	if !isJournal(out) {
		return ""
	}
	return prefix(p)
}

func prefix(p syslog.Priority) string { return fmt.Sprintf("<%d>", p) }

// A journalEncoder starts each line with its priority, as sd-daemon(3) describes.
type journalEncoder struct{ zapcore.Encoder }

var buffers = buffer.NewPool()

func (j journalEncoder) Clone() zapcore.Encoder { return journalEncoder{j.Encoder.Clone()} }

func (j journalEncoder) EncodeEntry(entry zapcore.Entry, fields []zapcore.Field) (*buffer.Buffer, error) {
	plain, err := j.Encoder.EncodeEntry(entry, fields)
	if err != nil {
		return nil, err
	}
	defer plain.Free()
	line := buffers.Get()
	line.AppendString(prefix(priorityOf(entry.Level, fields)))
	line.AppendBytes(plain.Bytes())
	return line, nil
}

// priorityOf gives an alarm and its end priorities that no other line has, so that they can be routed.
func priorityOf(level zapcore.Level, fields []zapcore.Field) syslog.Priority {
	var kind event.Kind
	for _, f := range fields {
		if f.Key == "event" {
			kind = event.Kind(f.String)
		}
	}
	switch {
	case kind == event.Alarm, kind == event.GroupAlarm:
		return syslog.LOG_CRIT
	case kind == event.AlarmCleared, kind == event.GroupAlarmCleared:
		return syslog.LOG_NOTICE
	case level >= zapcore.ErrorLevel:
		return syslog.LOG_ERR
	case level == zapcore.WarnLevel:
		return syslog.LOG_WARNING
	case level == zapcore.InfoLevel:
		return syslog.LOG_INFO
	default:
		return syslog.LOG_DEBUG
	}
}
