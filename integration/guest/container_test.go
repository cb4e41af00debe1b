package guest

import (
	"os"
	"strings"
	"testing"
)

// The command is the one in the Containerfile's comment.
func TestPackagedImageBringsUpASession(t *testing.T) {
	l := newPackageLab(t)
	text, err := os.ReadFile("../../Containerfile")
	must(t, err)
	_, options, _ := strings.Cut(string(text), "# podman run ")
	options, _, _ = strings.Cut(options, "\n")

	must(t, os.MkdirAll("/etc/lspoam", 0o750))
	t.Cleanup(func() { must(t, os.RemoveAll("/etc/lspoam")) })
	must(t, os.WriteFile(installedConfig, []byte(l.config), 0o640))
	l.a.sh("podman load --input %s; podman run --detach --name node %s", imageArchive, options)
	l.b.await(peerA, isUp)
	l.a.run("podman", "exec", "node", "lspoam", "ping", "to-b", "--count", "1", "--timeout", "10s").expect(t, 0, l.b.address)
	l.a.sh("podman stop --time 60 node")
	l.a.sh(`test "$(podman wait node)" = 0`)
	l.b.await(peerA, hasDefect("remote-admin-down"))
}
