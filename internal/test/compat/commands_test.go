package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
)

// programVariable hands the built program to a test that runs in a child process.
const programVariable = "LSPOAM_TEST_PROGRAM"

var buildDir string

func TestMain(m *testing.M) {
	m.Run()
	_ = os.RemoveAll(buildDir)
}

var build = sync.OnceValues(func() (file string, err error) {
	if built := os.Getenv(programVariable); built != "" {
		return built, nil
	}
	buildDir, err = os.MkdirTemp("", "compat")
	if err != nil {
		return "", err
	}
	file = filepath.Join(buildDir, "lspoam")
	output, err := exec.Command("go", "build", "-buildvcs=false", "-o", file, module+"cmd/lspoam").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return file, nil
})

// program returns the file of the lspoam program, which is built once.
func program(t *testing.T) string {
	t.Helper()
	file, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func run(t *testing.T, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	c := exec.CommandContext(t.Context(), program(t), args...)
	c.Stderr = &stderr
	output, err := c.Output()
	if err != nil {
		t.Fatalf("lspoam %v: %v: %s", args, err, &stderr)
	}
	return string(output)
}

func TestCommandsAndFlagsKeepTheirBaseline(t *testing.T) {
	// The help does not list manual, which the packages run.
	compare(t, "commands.txt", append(commands(t), commands(t, "manual")...))
}

var (
	commandLine = regexp.MustCompile(`(?m)^  (\S+) `)
	flagLine    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--\S+)(?: (\S+))?  +(.*)$`)
	// A default is written as "(default 5)" or as "auto (default)".
	flagDefault = regexp.MustCompile(`\(default ([^ ,)]+)[,)]|(\S+) \(default\)`)
)

// section returns the lines of a help text under that title.
func section(help, title string) string {
	_, rest, _ := strings.Cut(help, "\n"+title+":\n")
	lines, _, _ := strings.Cut(rest, "\n\n")
	return lines
}

// commands has a line for a command, for each of its flags, and for all under it.
func commands(t *testing.T, words ...string) []string {
	help := run(t, append(words, "--help")...)
	name := strings.Join(append([]string{"lspoam"}, words...), " ")
	lines := []string{name}
	for _, f := range flagLine.FindAllStringSubmatch(section(help, "Flags"), -1) {
		shorthand, long, kind, usage := f[1], f[2], f[3], f[4]
		if long == "--help" {
			continue
		}
		line := strings.TrimSpace(name + " " + long + " " + kind)
		lines = append(lines, line)
		if shorthand != "" {
			lines = append(lines, line+", also "+shorthand)
		}
		if d := flagDefault.FindStringSubmatch(usage); d != nil {
			lines = append(lines, line+", default "+d[1]+d[2])
		}
	}
	for _, c := range commandLine.FindAllStringSubmatch(section(help, "Available Commands"), -1) {
		lines = append(lines, commands(t, append(words, c[1])...)...)
	}
	return lines
}
