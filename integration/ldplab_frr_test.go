package integration

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
)

const (
	zebraProgram = "/usr/lib/frr/zebra"
	ldpdProgram  = "/usr/lib/frr/ldpd"

	ldpdConfig = `mpls ldp
 router-id %s
 discovery hello interval 1
 address-family ipv4
  discovery transport-address %[1]s
`
)

// startFRR gives a daemon its own /var/tmp, where it keeps files whatever it is told.
func (r *router) startFRR(program, config string, more ...string) *peerProcess {
	owner, err := user.Lookup("frr")
	need(r.t, "FRR's user", err)
	id, err := strconv.Atoi(owner.Uid)
	must(r.t, err)
	must(r.t, os.Chown(r.dir, id, -1))

	name := filepath.Base(program)
	file := func(suffix string) string { return filepath.Join(r.dir, name+suffix) }
	p := r.spawn(name, slices.Concat([]string{
		"unshare", "--mount", "sh", "-c", `mount -t tmpfs tmpfs /var/tmp && exec "$0" "$@"`, program,
		"--config_file", r.write(name+".conf", config), "--pid_file", file(".pid"), "--log", "stdout",
		"--vty_socket", r.dir, "--vty_port", "0", "--socket", filepath.Join(r.dir, "zserv.api"),
	}, more)...)
	eventually(r.t, func() error {
		conn, err := net.Dial("unix", file(".vty"))
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return p
}

func (r *router) startZebra() { r.zebra = r.startFRR(zebraProgram, "") }

// startLDPD starts one that has no neighbours until enableLDP.
func (r *router) startLDPD() {
	r.ldpd = r.startFRR(ldpdProgram, fmt.Sprintf(ldpdConfig, r.address), "--ctl_socket", r.dir)
}

func (r *router) enableLDP() {
	command := []string{"vtysh", "-d", "ldpd", "-c", "configure", "-c", "mpls ldp", "-c", "address-family ipv4"}
	for _, p := range r.ports {
		command = append(command, "-c", "interface "+p.Attrs().Name, "-c", "exit")
	}
	r.insist(command...)
}

// An ldpBinding is as vtysh shows it. The lab reads these without any of lspoam's code.
type ldpBinding struct {
	Prefix, NeighborID, LocalLabel, RemoteLabel string
	InUse                                       int
}

// bindingsInUse returns those of the FECs that the router sends on.
func (r *router) bindingsInUse() ([]ldpBinding, error) {
	text, err := r.try("vtysh", "-d", "ldpd", "-c", "show mpls ldp binding json")
	var shown struct{ Bindings []ldpBinding }
	if err == nil {
		err = json.Unmarshal([]byte(text), &shown)
	}
	return slices.DeleteFunc(shown.Bindings, func(b ldpBinding) bool { return b.InUse == 0 }), err
}

// binding waits until the router has a label for a FEC from its next hop.
func (r *router) binding(fec string) (found ldpBinding) {
	r.t.Helper()
	eventually(r.t, func() error {
		all, err := r.bindingsInUse()
		i := slices.IndexFunc(all, func(b ldpBinding) bool { return b.Prefix == fec })
		if i < 0 {
			return fmt.Errorf("%s has no label for %s: %v, %w", r.name, fec, all, err)
		}
		found = all[i]
		return nil
	})
	return found
}
