package network

import (
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/suggest"
)

// key is a key of the file, in whichever section.
type key uint8

const (
	keyVersion key = iota
	keyNetwork
	keyHeadroom
	keyLeastShare
	keyMethod
	keyCoordinator
	keyRootQdisc
	keyNATS
	keyLinks
	keyFlows
	keyURLs
	keyServer
	keyTokenFile
	keyUser
	keyPasswordFile
	keyCredentialsFile
	keyCertFile
	keyKeyFile
	keyCAFile
	keyServerCertFile
	keyServerKeyFile
	keyObserver
	keyName
	keyNode
	keyInterface
	keyCapacity
	keySchedule
	keyMatch
	keyPath
	keyWeight
	keyMin
	keyMax
	keyUtility
	keyQueue
	keySrc
	keyDst
	keyProtocol
	keySrcPort
	keyDstPort
	keyDSCP
	keyType
	keyAlpha
	keyA
	keyC
	keyCount
)

var keyNames = [keyCount]string{
	keyVersion: "version", keyNetwork: "network", keyHeadroom: "headroom", keyLeastShare: "least_share",
	keyMethod: "method", keyCoordinator: "coordinator", keyNATS: "nats", keyLinks: "links", keyFlows: "flows",
	keyURLs: "urls", keyServer: "server", keyTokenFile: "token_file", keyUser: "user", keyPasswordFile: "password_file",
	keyCredentialsFile: "credentials_file", keyCertFile: "cert_file", keyKeyFile: "key_file", keyCAFile: "ca_file",
	keyServerCertFile: "server_cert_file", keyServerKeyFile: "server_key_file", keyObserver: "observer",
	keyName: "name", keyNode: "node", keyInterface: "interface", keyCapacity: "capacity",
	keyMatch: "match", keyPath: "path", keyWeight: "weight", keyMin: "min", keyMax: "max", keyUtility: "utility",
	keySrc: "src", keyDst: "dst", keyProtocol: "protocol", keySrcPort: "src_port", keyDstPort: "dst_port",
	keyDSCP: "dscp", keyType: "type", keyAlpha: "alpha", keyA: "a", keyC: "c",
	keyRootQdisc: "root_qdisc", keySchedule: "schedule", keyQueue: "queue",
}

func (k key) String() string { return keyNames[k] }

// keySet has a bit for each key.
type keySet uint64

func (s *keySet) add(k key) { *s |= 1 << k }

// has reports whether any of the keys is in the set.
func (s keySet) has(keys ...key) bool {
	return slices.ContainsFunc(keys, func(k key) bool { return s&(1<<k) != 0 })
}

// schema is the keys that one kind of section may have.
type schema struct {
	title   string
	example string
	keys    []key
}

var (
	fileSchema = schema{"the top level", "links: and flows:", []key{
		keyVersion, keyNetwork, keyHeadroom, keyLeastShare, keyMethod, keyCoordinator, keyRootQdisc, keyNATS, keyLinks, keyFlows,
	}}
	natsSchema = schema{"nats", "{urls: [nats://10.0.0.1:4222]}", []key{
		keyURLs, keyServer, keyTokenFile, keyUser, keyPasswordFile, keyCredentialsFile, keyCertFile, keyKeyFile,
		keyCAFile, keyServerCertFile, keyServerKeyFile, keyObserver,
	}}
	observerSchema = schema{"observer", "{token_file: observer-token}", []key{
		keyTokenFile, keyUser, keyPasswordFile, keyCredentialsFile, keyCertFile, keyKeyFile,
	}}
	linkSchema = schema{"a link", "{name: core, capacity: 100mbit}", []key{
		keyName, keyNode, keyInterface, keyCapacity, keySchedule,
	}}
	flowSchema = schema{"a flow", "{name: backup, path: [core]}", []key{
		keyName, keyNode, keyInterface, keyMatch, keyPath, keyWeight, keyMin, keyMax, keyUtility, keyQueue,
	}}
	matchSchema = schema{"match", "{dst: 10.0.0.0/24}", []key{
		keySrc, keyDst, keyProtocol, keySrcPort, keyDstPort, keyDSCP,
	}}
	utilitySchema = schema{"utility", "{type: log}", []key{keyType, keyAlpha, keyA, keyC}}

	schemas = []*schema{&fileSchema, &natsSchema, &observerSchema, &linkSchema, &flowSchema, &matchSchema, &utilitySchema}
)

// synonyms are what tc, iptables and habit call our keys.
var synonyms = map[string][]key{
	"name": {keyNetwork}, "id": {keyName}, "algorithm": {keyMethod}, "servers": {keyURLs}, "token": {keyTokenFile},
	"username": {keyUser}, "password": {keyPasswordFile}, "pass": {keyPasswordFile}, "creds": {keyCredentialsFile},
	"creds_file": {keyCredentialsFile}, "credentials": {keyCredentialsFile}, "cert": {keyCertFile}, "key": {keyKeyFile},
	"ca": {keyCAFile}, "observer_token_file": {keyObserver},
	"host": {keyNode}, "dev": {keyInterface}, "device": {keyInterface}, "iface": {keyInterface},
	"bandwidth": {keyCapacity}, "speed": {keyCapacity}, "rate": {keyCapacity, keyMax},
	"ceil": {keyMax}, "limit": {keyCapacity, keyMax}, "maximum": {keyMax}, "minimum": {keyMin},
	"priority": {keyWeight}, "route": {keyPath}, "links": {keyPath}, "filter": {keyMatch},
	"source": {keySrc}, "saddr": {keySrc}, "destination": {keyDst}, "dest": {keyDst}, "daddr": {keyDst},
	"proto": {keyProtocol}, "sport": {keySrcPort}, "dport": {keyDstPort}, "port": {keyDstPort}, "tos": {keyDSCP},
	"qdisc": {keyRootQdisc}, "root": {keyRootQdisc}, "latency": {keyQueue}, "delay": {keyQueue}, "queue_time": {keyQueue},
}

func (s *schema) find(word string) (key, bool) {
	for _, k := range s.keys {
		if keyNames[k] == word {
			return k, true
		}
	}
	return 0, false
}

func (s *schema) names() []string {
	names := make([]string, len(s.keys))
	for i, k := range s.keys {
		names[i] = k.String()
	}
	return names
}

// guess returns the key that an unknown word most likely stands for.
func (s *schema) guess(word string) (key, bool) {
	for _, k := range synonyms[strings.ToLower(word)] {
		if slices.Contains(s.keys, k) {
			return k, true
		}
	}
	return s.find(suggest.Nearest(word, s.names()))
}

// sectionsWithKey lists the sections that have a key of this name.
func sectionsWithKey(word string) (k key, titles []string) {
	for _, s := range schemas {
		if found, ok := s.find(word); ok {
			k, titles = found, append(titles, s.title)
		}
	}
	return k, titles
}
