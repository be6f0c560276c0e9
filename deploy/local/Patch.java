import static net.bytebuddy.matcher.ElementMatchers.named;

import java.io.File;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.util.ArrayList;
import net.bytebuddy.ByteBuddy;
import net.bytebuddy.implementation.MethodCall;
import org.apache.beam.sdk.util.construction.resources.ClasspathScanningResourcesDetector;
import org.apache.beam.vendor.grpc.v1p69p0.io.grpc.netty.NettyServerBuilder;

/** Writes a jar for the front of the class path, with two changes for which Beam has no setting. Argument: JAR */
public class Patch {
  public static void main(String[] args) throws Exception {
    File jar = new File(args[0]);

    // Beam's gRPC servers, in the job server and in every TaskManager, would listen on all interfaces.
    MethodCall loopback =
        MethodCall.construct(InetSocketAddress.class.getConstructor(String.class, int.class))
            .with("127.0.0.1")
            .withArgument(0);
    new ByteBuddy()
        .redefine(NettyServerBuilder.class)
        .method(named("forPort"))
        .intercept(
            MethodCall.invoke(NettyServerBuilder.class.getMethod("forAddress", SocketAddress.class))
                .withMethodCall(loopback))
        .make()
        .toJar(jar);

    // The job server would upload its whole class path with each job, to TaskManagers that already have it.
    new ByteBuddy()
        .redefine(ClasspathScanningResourcesDetector.class)
        .method(named("detect"))
        .intercept(MethodCall.construct(ArrayList.class.getConstructor()))
        .make()
        .inject(jar);
  }
}
