//go:build compat

package compat

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestJSONOutputKeepsItsFields(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		released := old.jsonOutputs(t)
		current := today.jsonOutputs(t)
		documents := old.jsonDocuments(t)
		for origin, text := range released {
			t.Run(origin, func(t *testing.T) {
				printed := firstValue(t, text)
				expectSameShape(t, documentOf(printed, documents), "", printed, firstValue(t, current[origin]))
			})
		}
	})
}

// jsonOutputs runs two gateways of the version with a flow between them, and asks for JSON in every way.
func (v version) jsonOutputs(t *testing.T) map[string][]byte {
	site := newCluster(t, v, v)
	g := site.Gateways[0]
	stream := publish(t, site, rig.Bulk, g, site.Gateways[1])
	outputs := map[string][]byte{}
	for _, command := range []string{"status", "probe", "doctor"} {
		out, err := g.Run(command, "--json")
		if len(out) == 0 { // doctor also fails when it has found a fault
			t.Fatalf("%s of %s printed nothing: %v", command, v.name, err)
		}
		outputs[command] = out
	}
	for _, page := range []string{"status", "tree"} {
		_, body, err := g.Get("/" + page)
		rig.Must(t, err)
		outputs["GET "+page] = body
	}
	stream.Finish()

	files := newTransfer(t, rig.KiB)
	recv, received := files.startRecv(v, g.Host)
	send, sent := files.startSend(v, g.Host)
	rig.Must(t, send.Wait())
	rig.Must(t, recv.Wait())
	outputs["send"] = sent.Bytes()
	outputs["recv"] = received.Bytes()
	return outputs
}

func firstValue(t *testing.T, text []byte) map[string]any {
	t.Helper()
	var value map[string]any
	if err := json.NewDecoder(bytes.NewReader(text)).Decode(&value); err != nil || len(value) == 0 {
		t.Fatalf("no JSON object in %q: %v", text, err)
	}
	return value
}

// documentOf picks the document that has the most of an object's keys.
func documentOf(object map[string]any, documents map[string]facts) facts {
	keys := facts{}
	for key := range object {
		keys.add(".%s%s", key, alwaysPresent)
	}
	return keys.closest(documents)
}

// expectSameShape compares what two runs printed. They may differ in how long a list
// is, and in the fields that the release too leaves out when they are empty.
func expectSameShape(t *testing.T, promised facts, path string, released, current any) {
	t.Helper()
	if released == nil {
		return
	}
	if reflect.TypeOf(released) != reflect.TypeOf(current) {
		// A pointer is null until there is something to say.
		_, isObject := released.(map[string]any)
		if !isObject || current != nil {
			t.Errorf("%s was %v, and is %v", path, released, current)
		}
		return
	}
	switch released := released.(type) {
	case map[string]any:
		for key, value := range released {
			at := path + "." + key
			if now, ok := current.(map[string]any)[key]; ok {
				expectSameShape(t, promised, at, value, now)
			} else if promised[at+alwaysPresent] {
				t.Errorf("%s is gone", strings.TrimPrefix(at, "."))
			}
		}
	case []any:
		if now := current.([]any); len(released) > 0 && len(now) > 0 {
			expectSameShape(t, promised, path+"[]", released[0], now[0])
		}
	}
}
