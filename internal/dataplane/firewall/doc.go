// Package firewall adds the nftables rules that keep the host's IP stack from acting on packets
// that lspoam reads from a packet socket or a raw socket. The rules only drop, and each table
// ends with the process. They need CAP_NET_ADMIN and Linux 5.12.
package firewall
