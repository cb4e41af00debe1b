package config

import (
	"path/filepath"
	"strings"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
)

// A Hook is a program to run on some kinds of event.
type Hook struct {
	// Command is the program, and then its arguments.
	Command []string
	Events  []event.Kind
	Timeout time.Duration
}

func readHooks(v value) []Hook {
	var hooks []Hook
	for _, v := range v.list() {
		m := v.mapping()
		command := m.required("command")
		if _, isText := command.raw.(string); isText {
			command.fail("no shell reads it, so write it as a list, such as [/usr/bin/logger, -t, lspoam]")
		}
		h := Hook{
			Events:  readChoices(m.get("events"), []event.Kind{event.SignalFail, event.SignalOK}, event.Kinds()),
			Timeout: m.get("timeout").duration(5*time.Second, time.Millisecond, time.Hour),
		}
		for _, word := range command.list() {
			h.Command = append(h.Command, word.textOr(""))
		}
		switch {
		case len(h.Command) == 0:
			command.fail("it names no program")
		case strings.Contains(h.Command[0], "/") && !filepath.IsAbs(h.Command[0]):
			h.Command[0] = v.doc.dir + "/" + h.Command[0] // not cleaned, so that it keeps a slash
		}
		m.finish()
		hooks = append(hooks, h)
	}
	return hooks
}
