package integration

import (
	"os"
	"os/exec"
	"regexp"
	"syscall"
	"testing"
)

func TestDemoEndsWithASwitchThatNeedsNoPrivilege(t *testing.T) {
	t.Parallel()
	var user *syscall.SysProcAttr
	if os.Geteuid() == 0 {
		user = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	probe := exec.Command("unshare", "--map-root-user", "--net", "true")
	probe.SysProcAttr = user
	need(t, "user namespaces", probe.Run())
	c := exec.Command(program(t), "demo")
	c.SysProcAttr = user
	if out := finish(t, c).expect(t, 0).stdout; !regexp.MustCompile(`\ncut +backup +[1-9]\d* +working has failed.*\nrestored +working +\d+ +the best member works\n$`).MatchString(out) {
		t.Error(out)
	}
}

// The limit holds only inside the user namespace that the test makes.
func TestDemoSaysSoWhereItGetsNoUserNamespace(t *testing.T) {
	t.Parallel()
	const forbid = `echo 0 >/proc/sys/user/max_user_namespaces && exec "$0" "$@"`
	without := func(args ...string) *exec.Cmd {
		return exec.Command("unshare", append([]string{"--map-root-user", "sh", "-c", forbid}, args...)...)
	}
	need(t, "user namespaces", without("true").Run())
	finish(t, without(program(t), "demo")).expect(t, 0, "after the cut", "cannot show that without privilege", "no user namespace")
}
