package compat

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
)

const inNamespaceVariable = "LSPOAM_TEST_COMPAT_NAMESPACE"

// An Ethernet link needs privilege, so the test runs itself again in a network namespace.
func TestEthernetLinkKeepsItsMetrics(t *testing.T) {
	if os.Getenv(inNamespaceVariable) == "" {
		rerunInNamespace(t)
		return
	}
	veth := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "eth0"}, PeerName: "eth1"}
	if err := netlink.LinkAdd(veth); err != nil {
		skip(t, "cannot add a veth", err)
	}
	loopback := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}
	if err := errors.Join(netlink.LinkSetUp(loopback), netlink.LinkSetUp(veth)); err != nil {
		t.Fatal(err)
	}
	n := startNode(t, "127.0.0.1", "links: [{name: core, interface: eth0}]")
	compare(t, "ethernet.txt", slices.DeleteFunc(n.metrics(), func(line string) bool { return !strings.Contains(line, "link") }))
}

func rerunInNamespace(t *testing.T) {
	c := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$", fmt.Sprint("-record=", *record))
	c.Env = append(os.Environ(), inNamespaceVariable+"=1", programVariable+"="+program(t))
	c.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := c.CombinedOutput()
	switch {
	case c.ProcessState == nil:
		skip(t, "cannot make a network namespace", err)
	case err != nil:
		t.Fatalf("%v\n%s", err, output)
	case strings.Contains(string(output), "--- SKIP"):
		t.Skipf("%s", output)
	}
}

func skip(t *testing.T, why string, err error) {
	t.Helper()
	if os.Getenv("LSPOAM_TEST_STRICT") == "1" {
		t.Fatalf("%s: %v", why, err)
	}
	t.Skipf("%s: %v", why, err)
}
