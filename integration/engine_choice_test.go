package integration

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// testEngine is the engine of each daemon on a host whose config names none.
var testEngine = os.Getenv("LSPOAM_TEST_ENGINE")

var engineKey = regexp.MustCompile(`(?m)^engine:`)

// chooseEngine adds testEngine to the config that a daemon's command line names. A daemon beside
// the test keeps the loop, since the kernel engine would add interfaces to the machine.
func chooseEngine(t testing.TB, h *host, args []string) {
	t.Helper()
	i := slices.Index(args, "daemon")
	if testEngine == "" || h == nil || i < 0 || len(args) < i+3 || args[i+1] != "-c" || !strings.HasPrefix(args[i+2], buildDir) {
		return
	}
	text, err := os.ReadFile(args[i+2])
	must(t, err)
	if !engineKey.Match(text) {
		must(t, os.WriteFile(args[i+2], append([]byte("engine: "+testEngine+"\n"), text...), 0o644))
	}
}

// With auto, a kernel that refused the engine would otherwise pass every test in the loop.
func TestDaemonsOfTheTestsRunTheChosenEngine(t *testing.T) {
	t.Parallel()
	want := "kernel"
	if testEngine == "" || testEngine == "loop" {
		want = "loop"
	}
	hostA, hostB := twoHosts(t)
	a, b := startLab(t, hostA, hostB, labs[:1])
	for _, d := range []*daemon{a, b} {
		d.await(1, func(s session) bool { return s.Engine == want })
	}
}
