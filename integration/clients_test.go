package integration

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

func TestIdleAndStuckClientsStarveNoCommandStoreHookOrHealthCheck(t *testing.T) {
	t.Parallel()
	const metrics, halfABody = "127.0.0.1:9884", "POST /lspoam.v1.ControlService/AddPath HTTP/1.1\r\nHost: node\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{"
	h, _ := twoHosts(t)
	dir := scratch(t)
	d := &daemon{host: h, command: "daemon", socket: filepath.Join(dir, "sock"), config: writeConfig(t, fmt.Sprintf(
		"state_dir: %s/state\nmetrics: %s\nhooks: [{command: [/bin/sh, -c, 'echo $LSPOAM_NAME >>%[1]s/added'], events: [added]}]\n", dir, metrics,
	)+unlimitedNode("198.51.100.1", "eth0"))}
	d.process = launch(t, h, exec.Command("/bin/sh", "-c", `ulimit -n 256 && exec "$@"`, "sh", program(t), "daemon", "-c", d.config, "--socket", d.socket))
	d.awaitSocket()
	watcher := background(t, nil, "watch", "--json", "--socket", d.socket)
	eventually(t, func() error { return errIf(!strings.Contains(watcher.printed(), "snapshot-end"), "no snapshot yet") })

	for i, crowd := range []struct {
		name, network, address, says string
		size                         int
	}{
		{"silent", "unix", d.socket, "", 240},
		{"http1", "unix", d.socket, "GET / HTTP/1.1\r\nHost: node\r\n\r\n", 240},
		{"http2", "unix", d.socket, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\x00\x00\x00\x04\x00\x00\x00\x00\x00", 240},
		{"metrics", "tcp", metrics, "GET /healthz HTTP/1.1\r\nHost: node\r\n\r\n", 64},
		{"half-a-body", "unix", d.socket, halfABody, 120},
	} {
		var closed atomic.Int32
		for range crowd.size {
			var c net.Conn
			must(t, h.do(func() (err error) { c, err = net.Dial(crowd.network, crowd.address); return err }))
			t.Cleanup(func() { _ = c.Close() })
			_, _ = io.WriteString(c, crowd.says) // it may be closed already
			go func() { _, _ = io.Copy(io.Discard, c); closed.Add(1) }()
		}
		d.run("bootstrap", crowd.name, "--fec", fmt.Sprintf("ldp:192.0.2.%d/32", 2+i), "--link", "eth0", "--next-hop", "198.51.100.2").expect(t, 0)
		d.run("show").expect(t, 0, crowd.name)
		_, err := h.get(metrics + "/healthz")
		must(t, err)
		eventually(t, func() error {
			added, _ := os.ReadFile(dir + "/added")
			return errIf(!strings.Contains(string(added), crowd.name) || !strings.Contains(watcher.printed(), crowd.name) || closed.Load() == 0,
				"%s: %d were closed; the hook got %q, and the watcher %q", crowd.name, closed.Load(), added, watcher.printed())
		})
	}
	if n := strings.Count(watcher.printed(), "snapshot-end"); n != 1 {
		t.Errorf("the watcher got %d snapshots", n)
	}
}
