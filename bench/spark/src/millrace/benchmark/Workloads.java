package millrace.benchmark;

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.io.Serializable;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.spark.api.java.Optional;
import org.apache.spark.api.java.function.Function3;
import org.apache.spark.streaming.Durations;
import org.apache.spark.streaming.State;
import org.apache.spark.streaming.StateSpec;
import org.apache.spark.streaming.api.java.JavaDStream;
import org.apache.spark.streaming.api.java.JavaPairDStream;
import org.apache.spark.streaming.api.java.JavaStreamingContext;
import scala.Tuple2;

/** The benchmark's jobs, as a Spark user would write them. */
final class Workloads {
  interface Workload {
    void define(JavaStreamingContext ssc, JavaDStream<String> lines, Path inputDir, Path workDir) throws IOException;
  }

  static final Map<String, Workload> ALL = new TreeMap<>(Map.of(
      "grep", Workloads::grep,
      "wordcount", Workloads::wordCount,
      "topk", Workloads::topK,
      "ads", Workloads::ads,
      "state", Workloads::state));

  /** What the run has found so far. Static, because Spark serialises output functions into its checkpoints. */
  static volatile Object result;

  /** The result is the number of lines that contain "needle". */
  private static void grep(JavaStreamingContext ssc, JavaDStream<String> lines, Path inputDir, Path workDir) {
    lines.filter(line -> line.contains("needle")).foreachRDD(rdd -> addToResult(rdd.count()));
  }

  /** Writes each batch's counts to WORK_DIR/counts-TIME/part-00000, ... There is no result. */
  private static void wordCount(JavaStreamingContext ssc, JavaDStream<String> lines, Path inputDir, Path workDir) {
    words(lines).reduceByKey(Long::sum).dstream().saveAsTextFiles(workDir.resolve("counts").toString(), "");
  }

  /** The result is the ten commonest words of the last 30 batches, with their counts. */
  private static void topK(JavaStreamingContext ssc, JavaDStream<String> lines, Path inputDir, Path workDir) {
    checkpoint(ssc, workDir);
    sumOverWindow(words(lines), 30).foreachRDD(rdd -> result = rows(rdd.takeOrdered(10, new CommonestFirst())));
  }

  /** The result is each campaign's views in the last 10 batches. */
  private static void ads(JavaStreamingContext ssc, JavaDStream<String> lines, Path inputDir, Path workDir)
      throws IOException {
    checkpoint(ssc, workDir);
    var table = new HashMap<String, String>();
    for (String line : Files.readAllLines(inputDir.resolve("_campaigns.csv"))) {
      String[] fields = line.split(",");
      table.put(fields[0], fields[1]);
    }
    var campaigns = ssc.sparkContext().broadcast(table);
    var views = lines
        .map(line -> AdEvent.READER.<AdEvent>readValue(line))
        .filter(event -> "view".equals(event.event_type))
        .mapToPair(event -> new Tuple2<>(campaigns.value().get(event.ad_id), 1L))
        .filter(view -> view._1() != null);
    sumOverWindow(views, 10)
        .foreachRDD(rdd -> result = rows(rdd.collect().stream().sorted(Comparator.comparing(Tuple2::_1)).toList()));
  }

  /** The result is the total of the running sums, one for each line "key,integer". */
  private static void state(JavaStreamingContext ssc, JavaDStream<String> lines, Path inputDir, Path workDir) {
    checkpoint(ssc, workDir);
    Function3<String, Optional<Long>, State<Long>, Long> runningSum = (key, value, state) -> {
      long sum = value.get() + (state.exists() ? state.get() : 0);
      state.update(sum);
      return sum;
    };
    lines
        .mapToPair(line -> {
          int comma = line.indexOf(',');
          return new Tuple2<>(line.substring(0, comma), Long.parseLong(line, comma + 1, line.length(), 10));
        })
        .mapWithState(StateSpec.function(runningSum))
        .foreachRDD(rdd -> addToResult(rdd.fold(0L, Long::sum)));
  }

  /** The limit of -1 keeps empty words at the end of a line, as JavaScript's split does. */
  private static JavaPairDStream<String, Long> words(JavaDStream<String> lines) {
    return lines
        .flatMap(line -> Arrays.asList(line.split(" ", -1)).iterator())
        .mapToPair(word -> new Tuple2<>(word, 1L));
  }

  private static JavaPairDStream<String, Long> sumOverWindow(JavaPairDStream<String, Long> counts, int batches) {
    int partitions = counts.context().sparkContext().defaultParallelism();
    return counts.reduceByKeyAndWindow(
        Long::sum, (a, b) -> a - b, Durations.seconds(batches), Durations.seconds(1), partitions,
        pair -> pair._2() != 0);
  }

  private static void checkpoint(JavaStreamingContext ssc, Path workDir) {
    ssc.checkpoint(workDir.resolve("checkpoint").toString());
  }

  private static void addToResult(long amount) {
    result = result == null ? amount : (Long) result + amount;
  }

  private static List<List<Object>> rows(List<Tuple2<String, Long>> pairs) {
    return pairs.stream().map(pair -> List.<Object>of(pair._1(), pair._2())).toList();
  }

  private static final class CommonestFirst implements Comparator<Tuple2<String, Long>>, Serializable {
    @Override
    public int compare(Tuple2<String, Long> a, Tuple2<String, Long> b) {
      int byCount = b._2().compareTo(a._2());
      return byCount != 0 ? byCount : a._1().compareTo(b._1());
    }
  }

  /** Only the fields that the job uses; Jackson skips the others without building their strings. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  static final class AdEvent {
    static final ObjectReader READER = new ObjectMapper().readerFor(AdEvent.class);

    public String ad_id;
    public String event_type;
  }
}
