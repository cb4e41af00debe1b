package guest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// frrDir has the sockets of the router's FRR. It is the value for ldp.run_dir.
func (r *router) frrDir() string { return filepath.Join("/run/frr", r.name) }

// startFRR starts one of FRR's daemons. Start zebra first.
func (r *router) startFRR(daemon, config string) *process {
	r.t.Helper()
	r.sh("install -d -o frr -g frr /run/frr %s /var/lib/frr/%s", r.frrDir(), r.name)
	args := []string{"--pathspace", r.name, "--log", "stdout", "--log-level", "warnings", "--vty_port", "0"}
	if config != "" {
		args = append(args, "--config_file", r.write(daemon+".conf", config))
	}
	p := r.background("/usr/lib/frr/"+daemon, args...)
	if daemon == "zebra" {
		// A daemon that does not find zebra waits for seconds before it tries again.
		eventually(r.t, func() error {
			_, err := os.Stat(filepath.Join(r.frrDir(), "zserv.api"))
			return err
		})
	}
	return p
}

// vtysh runs commands in FRR, and returns their output. vtysh takes many seconds to start here.
func (r *router) vtysh(commands ...string) string {
	r.t.Helper()
	args := []string{"--vty_socket", r.frrDir()}
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	return r.run("vtysh", args...).expect(r.t, 0).stdout
}

func (r *router) ospfConfig() string {
	config := fmt.Sprintf("router ospf\n ospf router-id %s\n timers throttle lsa all 0\n timers lsa min-arrival 0\nexit\n", r.address)
	config += "interface lo\n ip ospf area 0\nexit\n"
	for _, port := range r.ports {
		config += "interface " + port + "\n ip ospf area 0\n ip ospf network point-to-point\n ip ospf hello-interval 1\n ip ospf dead-interval 40\nexit\n"
	}
	return config
}

func (r *router) ldpConfig(lines []string) string {
	config := fmt.Sprintf("mpls ldp\n router-id %s\n discovery hello interval 1\n address-family ipv4\n  discovery transport-address %[1]s\n", r.address)
	config += strings.Join(lines, "\n") + "\n"
	for _, port := range r.ports {
		config += "  interface " + port + "\n  exit\n"
	}
	return config
}
