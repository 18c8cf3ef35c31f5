package api_test

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/reflect/protodesc"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/test/promise"
)

// CI checks that the generated code is that of plugin/gateway.proto.
func TestPromisedContract(t *testing.T) {
	file := protodesc.ToFileDescriptorProto(contract.File_plugin_gateway_proto)
	lines := []string{
		fmt.Sprintf("handshake %s=%s, plugin %s, version %d", contract.Handshake.MagicCookieKey, contract.Handshake.MagicCookieValue, contract.Name, contract.Version),
	}
	stream := map[bool]string{true: "stream "}
	for _, s := range file.GetService() {
		for _, m := range s.GetMethod() {
			lines = append(lines, fmt.Sprintf("rpc %s.%s/%s(%s%s) returns (%s%s)", file.GetPackage(), s.GetName(), m.GetName(),
				stream[m.GetClientStreaming()], m.GetInputType(), stream[m.GetServerStreaming()], m.GetOutputType()))
		}
	}
	for _, m := range file.GetMessageType() {
		if len(m.GetNestedType())+len(m.GetEnumType())+len(file.GetEnumType()) > 0 {
			t.Fatal("teach this test enums and nested messages")
		}
		lines = append(lines, "message "+m.GetName())
		for _, f := range m.GetField() {
			line := fmt.Sprintf("message %s: %d %s %s %s%s", m.GetName(), f.GetNumber(), f.GetName(), f.GetLabel(), f.GetType(), f.GetTypeName())
			if f.OneofIndex != nil {
				line += " in " + m.GetOneofDecl()[f.GetOneofIndex()].GetName()
			}
			lines = append(lines, line)
		}
	}
	promise.Keep(t, "grpc.txt", lines)
}
