package integration

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
)

const bridge = "lsr"

// startSwitch starts Open vSwitch in user space, with no flows. It gets a copy of each
// frame, so the kernel still routes IP, and lspoam still sees a TTL expire.
func (r *router) startSwitch() {
	database := filepath.Join(r.dir, "conf.db")
	r.insist("ovsdb-tool", "create", database)
	r.spawn("ovsdb-server", "ovsdb-server", database, "--remote=punix:db.sock")
	r.insist("ovs-vsctl", "--no-wait", "init")
	r.spawn("ovs-vswitchd", "ovs-vswitchd", "--disable-system", "--pidfile")
	command := []string{"ovs-vsctl", "--timeout=20", "--may-exist", "add-br", bridge, "--", "set", "bridge", bridge, "datapath_type=netdev", "fail_mode=secure"}
	for _, p := range r.ports {
		command = append(command, "--", "--may-exist", "add-port", bridge, p.Attrs().Name)
	}
	r.insist(command...)
}

// programSwitch does what zebra would with MPLS in the kernel: it makes a flow of each
// binding in use. It leaves the flows that others have added.
func (r *router) programSwitch() error {
	bindings, err := r.bindingsInUse()
	if err != nil {
		return err
	}
	flows := "delete cookie=1/-1\n"
	for _, b := range bindings {
		i := slices.IndexFunc(r.ports, func(p port) bool { return p.far.address == b.NeighborID })
		if _, err := strconv.Atoi(b.LocalLabel); err != nil || i < 0 {
			continue
		}
		action, out := "set_mpls_label:"+b.RemoteLabel, r.ports[i]
		if b.RemoteLabel == "imp-null" {
			action = "pop_mpls:0x0800"
		}
		flows += fmt.Sprintf("add cookie=1,priority=1,mpls,mpls_label=%s,actions=dec_mpls_ttl,%s,mod_dl_src:%s,mod_dl_dst:%s,output:%s\n",
			b.LocalLabel, action, out.Attrs().HardwareAddr, out.farMAC, out.Attrs().Name)
	}
	if flows != r.flows {
		if _, err := r.try("ovs-ofctl", "--bundle", "add-flows", bridge, r.write("flows", flows)); err != nil {
			return err
		}
		r.flows = flows
	}
	return nil
}

// breakage returns the commands that drop a FEC's packets in the switch, and that end this.
func (r *router) breakage(fec string) (breaks, mends []string) {
	match := "priority=2,mpls,mpls_label=" + r.binding(fec).LocalLabel
	return []string{"ovs-ofctl", "add-flow", bridge, match + ",actions=drop"}, []string{"ovs-ofctl", "--strict", "del-flows", bridge, match}
}
