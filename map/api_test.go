package mapnet_test

import (
	"reflect"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func TestAskingForEncryptionNeverConnectsInTheClear(t *testing.T) {
	b := newBench(t)
	top, plain := b.site(mapnet.Config{}), b.listen()
	go func() { _ = top.provider.Serve(b.ctx, plain) }()
	terminals := "t123://" + plain.Addr().String()

	_, err := mcs.Dial(b.ctx, terminals, mcs.WithTransport(mcs.TLS(nil)))
	b.fails(err, "TLS")
	_, err = mapnet.Dial(b.ctx, terminals, mapnet.Config{Keys: must(mapnet.ParseKeys([]byte(mapnet.GenerateKey())))})
	b.fails(err, "cannot use a MAP node")
	_, err = mapnet.Dial(b.ctx, "map://"+top.addr, mapnet.Config{}, mcs.WithTLS(nil))
	b.fails(err, "give its node keys")
	_, err = mapnet.NewNode(mapnet.Config{Keys: new(mapnet.Keys)})
	b.fails(err, "the keys are empty")
}

// These are defined on internal types, whose exported fields would be public for good.
func TestHandlesShowNoFields(t *testing.T) {
	for _, handle := range []reflect.Type{
		reflect.TypeFor[mcs.Provider](), reflect.TypeFor[mcs.Domain](), reflect.TypeFor[mcs.Connection](),
		reflect.TypeFor[mapnet.Keys](), reflect.TypeFor[mapnet.Node](),
	} {
		for _, field := range reflect.VisibleFields(handle) {
			if field.IsExported() {
				t.Errorf("%v shows %s", handle, field.Name)
			}
		}
	}
}
