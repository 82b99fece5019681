package millrace.oracle;

import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import millrace.ManualStreaming;
import org.apache.spark.api.java.JavaSparkContext;

/**
 * Usage: Oracle WORK_DIR. Reads a JSON array of pipelines on standard input, runs them on Spark Streaming, and prints a
 * JSON array that holds the batches of each.
 */
public final class Oracle {
  private static final int PIPELINES_PER_CONTEXT = 20;

  record Batch(long time, List<String> records) {}

  public static void main(String[] args) throws Exception {
    var json = new ObjectMapper().disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES);
    var pipelines = List.of(json.readValue(System.in, Pipeline[].class));
    var workDir = Path.of(args[0]);
    // With a handful of records per task, compression, large buffers and a file per reducer are all cost.
    var conf = ManualStreaming.localConf(workDir)
        .set("spark.shuffle.compress", "false")
        .set("spark.broadcast.compress", "false")
        .set("spark.broadcast.blockSize", "64k")
        .set("spark.shuffle.sort.bypassMergeThreshold", "0");
    var answers = new ArrayList<List<Batch>>();
    try (var spark = new JavaSparkContext(conf)) {
      // State asks for this directory. Not setting it on the streaming context spares a copy of the graph per batch.
      spark.setCheckpointDir(workDir.resolve("checkpoints").toString());
      for (int i = 0; i < pipelines.size(); i += PIPELINES_PER_CONTEXT) {
        answers.addAll(run(spark, pipelines.subList(i, Math.min(i + PIPELINES_PER_CONTEXT, pipelines.size()))));
      }
    }
    System.out.println(json.writeValueAsString(answers));
  }

  private static List<List<Batch>> run(JavaSparkContext spark, List<Pipeline> pipelines) throws InterruptedException {
    var streaming = new ManualStreaming(spark);
    var answers = pipelines.stream().map(pipeline -> collect(streaming, pipeline)).toList();
    streaming.run(pipelines.stream().mapToInt(Pipeline::batches).max().orElseThrow());
    return answers;
  }

  /** Adds the pipeline to the context. The list fills as the batches run. */
  private static List<Batch> collect(ManualStreaming streaming, Pipeline pipeline) {
    var batches = new ArrayList<Batch>();
    var output = new Streams(streaming.ssc, pipeline, new Differences(!pipeline.unadjusted())).build();
    output.foreachRDD((rdd, time) -> {
      if (time.milliseconds() > pipeline.batches() * ManualStreaming.INTERVAL_MS) return;
      try {
        batches.add(new Batch(time.milliseconds(), rdd.collect().stream().map(Values::show).toList()));
      } catch (Exception cause) {
        throw new IllegalStateException("Spark failed on " + pipeline.name() + " at " + time, cause);
      }
    });
    return batches;
  }
}
